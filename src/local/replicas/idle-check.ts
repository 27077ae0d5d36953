import type { LocalSettings } from '../../settings/local-settings.js';
import type { Address } from '../../support/address.js';
import { askIdlePath, type Work } from '../../support/idle-path.js';
import type { Instance } from './instance.js';
import { probeHostsOf } from './probes.js';

export interface IdleSubject {
  readonly instance: Instance;
  address(): Address | undefined;
  settings(): LocalSettings;
  onResult(): void;
}

const TIMEOUT_MS = 5000;
/** A pass lasts until the tick after next, by when a new one is in. */
const FRESH_MS = 2500;
const SHORTEST_PAUSE_MS = 1000;
const LONGEST_PAUSE_MS = 10_000;
/** A shell says so with these. */
const NOT_RUN = [126, 127];
const PENDING: Work = { isReported: true, message: '' };

export function describeWork(work: Work): string {
  if (work === PENDING) return 'it is being asked whether it is idle';
  return `${work.isReported ? 'it is still working' : 'its idle check fails, so it stays awake'}: ${work.message}`;
}

/** Asks one replica whether it has work that no request shows. It asks only for as long as it is being consulted. */
export class IdleCheck {
  private last: { readonly work: Work | undefined; readonly startedAt: number; readonly endedAt: number } | undefined;
  private busySince: number | undefined;
  private isRunning = false;

  constructor(private readonly subject: IdleSubject) {}

  /** What the latest check has found. */
  get found(): Work | undefined {
    return this.last?.work;
  }

  /** Undefined if the replica has no such check, or has just passed one that began after `since`. */
  consult(now: number, since: number): Work | undefined {
    const { idlePath, idleCommand } = this.subject.settings();
    if (!idlePath && !idleCommand) {
      this.last = undefined;
      return undefined;
    }
    const { work, startedAt = -Infinity, endedAt = -Infinity } = this.last ?? {};
    const pauseMs = Math.min(LONGEST_PAUSE_MS, Math.max(SHORTEST_PAUSE_MS, (now - (this.busySince ?? now)) / 20));
    const isOutdated = startedAt < since;
    if (!this.isRunning && (isOutdated || now - endedAt >= pauseMs * 0.9)) void this.run();
    return work ?? (isOutdated || now - endedAt > FRESH_MS ? PENDING : undefined);
  }

  private async run(): Promise<void> {
    const startedAt = performance.now();
    this.isRunning = true;
    const work = (await this.askPath()) ?? (await this.askCommand());
    this.isRunning = false;
    this.last = { work, startedAt, endedAt: performance.now() };
    this.busySince = work && (this.busySince ?? startedAt);
    this.subject.onResult();
  }

  /** A server may know only some of the app's hosts. */
  private async askPath(): Promise<Work | undefined> {
    const { idlePath, hosts, protocol } = this.subject.settings();
    const own = this.subject.address();
    if (!idlePath) return undefined;
    if (!own) return { isReported: false, message: 'its container has no port that can be reached' };
    const { path, port = own.port } = idlePath;
    let first: Work | undefined;
    for (const host of probeHostsOf(hosts)) {
      const probe = { path, timeoutMs: TIMEOUT_MS, headers: host === undefined ? {} : { host } };
      const work = await askIdlePath({ ...own, port }, probe, protocol === 'h2c' && port === own.port);
      if (!work || work.isReported || !/ 4\d\d$/.test(work.message)) return work;
      first ??= work;
    }
    return first;
  }

  private async askCommand(): Promise<Work | undefined> {
    const { idleCommand } = this.subject.settings();
    const { code, how } = idleCommand
      ? await this.subject.instance.execute(idleCommand, TIMEOUT_MS)
      : { code: 0, how: '' };
    const isReported = code !== undefined && !NOT_RUN.includes(code);
    return code === 0 ? undefined : { isReported, message: `its idle-command ${how}` };
  }
}
