import { type Load, loadBetween, NO_LOAD } from '../../../scaling/index.js';
import { formatAddress } from '../../../support/address.js';
import { codeOf, messageOf } from '../../../support/errors.js';
import { fetchText } from '../../../support/fetch-text.js';
import { LOAD_PATH, LOAD_REPORT, type LoadReport } from '../../load-report.js';
import { ADMIN_PORT_NAME } from '../../names.js';
import type { Pod } from '../../pods.js';

const TIMEOUT_MS = 900;
const MISSES_TO_LEAVE_OUT = 2;
/** A pod on a node that has vanished can stay terminating for ever. */
const GIVE_UP_MS = 10 * 60_000;

/** One proxy, as polling shows it. */
export class PolledProxy {
  /** The latest that it gave, however old. */
  report: LoadReport | undefined;
  lastError: string | undefined;
  private earlier: LoadReport | undefined;
  private misses = 0;
  private isRefusing = false;
  private answeredAt = performance.now();

  constructor(public pod: Pod) {}

  get name(): string {
    return this.pod.name;
  }

  get isAnswering(): boolean {
    return this.report !== undefined && this.misses === 0;
  }

  /** Whether it should get traffic. One late answer is forgiven. */
  get isUsable(): boolean {
    return this.pod.isReady && this.report?.isReady === true && !this.isRefusing && this.misses < MISSES_TO_LEAVE_OUT;
  }

  /** Whether it can have no request inside. A refusal alone could be a firewall's, so the kubelet must agree. */
  get isDead(): boolean {
    const isLost = this.pod.isTerminating && performance.now() - this.answeredAt > GIVE_UP_MS;
    return (this.isRefusing && !this.pod.isServing) || isLost;
  }

  async poll(): Promise<void> {
    try {
      const report = await this.ask([]);
      this.earlier = this.report?.instance === report.instance ? this.report : undefined;
      this.report = report;
      this.misses = 0;
      this.isRefusing = false;
      this.answeredAt = performance.now();
    } catch (error) {
      this.misses++;
      this.isRefusing = codeOf(error) === 'ECONNREFUSED';
      this.lastError = messageOf(error);
    }
  }

  /** With no app named, it reports on all. */
  async ask(appKeys: readonly string[]): Promise<LoadReport> {
    const port = this.pod.ports.get(ADMIN_PORT_NAME);
    if (port === undefined) throw new Error(`its Service has no port named ${ADMIN_PORT_NAME}`);
    const query = new URLSearchParams(appKeys.map((key): [string, string] => ['app', key]));
    const url = `http://${formatAddress({ host: this.pod.host, port })}${LOAD_PATH}?${query}`;
    return LOAD_REPORT.parse(JSON.parse(await fetchText(url, TIMEOUT_MS)));
  }

  /** Between its last two reports. While it is silent, its load is taken to stay as it was. */
  loadOf(appKey: string): Load {
    const [before, after] = [this.earlier?.apps[appKey], this.report?.apps[appKey]];
    if (!this.earlier || !this.report || !before || !after || after.requests < before.requests) return NO_LOAD;
    return loadBetween({ ...before, at: this.earlier.at }, { ...after, at: this.report.at });
  }
}
