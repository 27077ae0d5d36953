import { formatAddress } from '../../../support/address.js';
import { bearerHeader } from '../../../support/bearer.js';
import { codeOf, messageOf } from '../../../support/errors.js';
import { fetchText } from '../../../support/fetch-text.js';
import { LOAD_PATH, LOAD_REPORT, type LoadReport } from '../../load-report.js';
import { ADMIN_PORT_NAME } from '../../names.js';
import type { Pod } from '../../pods.js';
import { ReportedApps } from './reported-apps.js';

const TIMEOUT_MS = 900;
const MISSES_TO_LEAVE_OUT = 2;
const MISSES_ON_LOST_NODE = 3;
/** A pod on a lost node stays terminating, and not every installation may read nodes. */
const GIVE_UP_MS = 10 * 60_000;

/** One proxy, as polling shows it. */
export class PolledProxy {
  /** The latest that it gave, however old. While it is silent, its load is taken to stay as it was. */
  report: ReportedApps | undefined;
  lastError: string | undefined;
  /** Whether it has last said that it cannot reach the API server. */
  isCutOff = false;
  private saysReady = false;
  private misses = 0;
  private isRefusing = false;
  private isOnLostNode = false;
  private answeredAt = performance.now();
  private cutOffAt = Number.NEGATIVE_INFINITY;

  constructor(
    public pod: Pod,
    private readonly adminToken: string | undefined,
  ) {}

  get name(): string {
    return this.pod.node ? `${this.pod.name} on the node ${this.pod.node}` : this.pod.name;
  }

  get isAnswering(): boolean {
    return this.report !== undefined && this.misses === 0;
  }

  get silentMs(): number {
    return this.misses > 0 ? performance.now() - this.answeredAt : 0;
  }

  /** Since it last said that it was cut off. */
  get connectedMs(): number {
    return this.isCutOff ? 0 : performance.now() - this.cutOffAt;
  }

  get isSilent(): boolean {
    return this.misses >= MISSES_TO_LEAVE_OUT;
  }

  /** Whether it should get traffic. One late answer is forgiven. */
  get isUsable(): boolean {
    return this.pod.isReady && this.report !== undefined && this.saysReady && !this.isRefusing && !this.isSilent;
  }

  /** Whether it can have no request inside. A refusal alone could be a firewall's, so the kubelet must agree. */
  get isDead(): boolean {
    const isLost =
      (this.isOnLostNode && this.misses >= MISSES_ON_LOST_NODE) ||
      (this.pod.isTerminating && this.silentMs > GIVE_UP_MS);
    return (this.isRefusing && !this.pod.isServing) || isLost;
  }

  /** Resolves with the apps of which it has news. */
  async poll(isOnLostNode: boolean): Promise<string[]> {
    try {
      const { instance = '', at = 0 } = this.report ?? {};
      const report = await this.fetch(new URLSearchParams({ instance, since: String(at) }));
      if (this.report?.instance !== report.instance) this.report = new ReportedApps(report.instance);
      this.saysReady = report.isReady;
      this.isCutOff = report.isCutOff ?? false;
      if (this.isCutOff) this.cutOffAt = performance.now();
      this.misses = 0;
      this.isRefusing = false;
      this.answeredAt = performance.now();
      return this.report.take(report);
    } catch (error) {
      this.misses++;
      this.isOnLostNode = isOnLostNode;
      this.isRefusing = codeOf(error) === 'ECONNREFUSED';
      this.lastError = messageOf(error);
      return [];
    }
  }

  ask(appKeys: readonly string[], hasClients = false): Promise<LoadReport> {
    const query = new URLSearchParams(appKeys.map((key): [string, string] => ['app', key]));
    if (hasClients) query.set('clients', '');
    return this.fetch(query);
  }

  private async fetch(query: URLSearchParams): Promise<LoadReport> {
    const port = this.pod.ports.get(ADMIN_PORT_NAME);
    if (port === undefined) throw new Error(`its Service has no port named ${ADMIN_PORT_NAME}`);
    const url = `http://${formatAddress({ host: this.pod.host, port })}${LOAD_PATH}?${query}`;
    return LOAD_REPORT.parse(JSON.parse(await fetchText(url, TIMEOUT_MS, { headers: bearerHeader(this.adminToken) })));
  }
}
