import { setTimeout as sleep } from 'node:timers/promises';
import type { Address } from '../../support/address.js';
import { ignore } from '../../support/errors.js';
import { nextKnockInMs, nextProbeInMs } from './health.js';
import type { Instance, Place } from './instance.js';
import { quoteWords, weightOf } from './last-words.js';
import { findOpenAddress, type ReadyPath } from './probes.js';

const PROBE_TIMEOUT_MS = 10_000;

/** Waits for a started instance to be ready, and can say what it is waiting for. */
export class StartWatch {
  /** Set once its port is open. */
  address: Address | undefined;
  readonly startedAt = performance.now();
  openAt: number | undefined;
  private complaint: string | undefined;

  constructor(
    private readonly instance: Instance,
    private place: Place,
    private readonly readyPath: ReadyPath | undefined,
    private readonly readyCommand: () => readonly string[] | undefined,
    /** An app that is only a dependency need not be reached. */
    private readonly takesRequests: () => boolean,
  ) {}

  get waitingFor(): string {
    const { port } = this.place;
    if (this.blocker) return this.blocker;
    if (this.isPortClosed) return `waiting for port ${port}`;
    const complaint =
      this.complaint ??
      `its ${this.readyPath ? 'ready-path' : this.readyCommand() ? 'ready-command' : 'health check'} has not answered yet`;
    return port === undefined ? complaint : `port ${port} is open, but ${complaint}`;
  }

  /** Resolves when it is ready, or no longer wanted. */
  async untilReady(isWanted: () => boolean): Promise<void> {
    for (const since = performance.now(); isWanted() && this.blocker; ) {
      await sleep(nextProbeInMs(performance.now() - since));
      this.place = (await this.instance.locate?.().catch(ignore)) ?? this.place;
    }
    for (const since = performance.now(); isWanted() && this.isPortClosed; ) {
      this.address = await findOpenAddress(this.place);
      if (!this.address) await sleep(nextKnockInMs(performance.now() - since));
    }
    this.openAt ??= performance.now();
    for (const since = performance.now(); isWanted(); await sleep(nextProbeInMs(performance.now() - since))) {
      const { address, readyPath, instance } = this;
      this.complaint =
        (address && (await readyPath?.ask(address, PROBE_TIMEOUT_MS))) ??
        (await this.askReadyCommand()) ??
        (await instance.checkHealth?.(true));
      if (this.complaint === undefined) return;
    }
  }

  /** What else can be seen, to go on from `waitingFor`, and whether it points to a mistake and not to a slow start. */
  async clues(): Promise<{ text: string; isAlarming: boolean }> {
    const hint = this.isPortClosed ? await this.instance.explainClosedPort() : undefined;
    const words = this.blocker ? undefined : await this.instance.lastWords();
    return {
      text: `${hint === undefined ? '' : `, but ${hint}`}${words === undefined ? '' : `; it said ${quoteWords(words)}`}`,
      isAlarming:
        (hint ?? this.blocker) !== undefined ||
        weightOf(words ?? '') > 1 ||
        / returns 4|-command (could not|exits with code 12[67])/.test(this.complaint ?? ''),
    };
  }

  private async askReadyCommand(): Promise<string | undefined> {
    const command = this.readyCommand();
    const result = command && (await this.instance.execute(command, PROBE_TIMEOUT_MS));
    return result && result.code !== 0 ? `its ready-command ${result.how}` : undefined;
  }

  private get blocker(): string | undefined {
    return this.takesRequests() ? this.place.blocker : undefined;
  }

  private get isPortClosed(): boolean {
    return this.place.port !== undefined && !this.address;
  }
}
