import { setTimeout as sleep } from 'node:timers/promises';
import type { LocalSettings } from '../../settings/local-settings.js';
import type { WakePhases } from '../../status/index.js';
import type { Address } from '../../support/address.js';
import { messageOf } from '../../support/errors.js';
import { formatDuration } from '../../support/text.js';
import { CHECK_TIMEOUT_MS, type Health, healthAfter, nextCheckInMs } from './health.js';
import { IdleCheck } from './idle-check.js';
import type { Ending, Instance, InstanceOwner, Launcher, Recipe } from './instance.js';
import { quoteWords } from './last-words.js';
import type { ReplicaState } from './plan.js';
import { ReadyPath } from './probes.js';
import { StartWatch } from './start-watch.js';

export interface ReplicaOwner {
  readonly launch: Launcher;
  readonly settings: LocalSettings;
  /** How long it may be too busy for a probe: 0 unless it has a request. */
  mayBeBusyForMs(id: string): number;
  onSlow(message: string, isAlarming: boolean): void;
  onReady(): void;
  /** Its `unready` has changed. */
  onHealth(): void;
  onIdleCheck(): void;
  /** It has ended by itself, or is about to. `onGone` follows. */
  onDying(replica: Replica, ending: Ending): void;
  /** `ending` is set unless it was told to stop. */
  onGone(replica: Replica, ending: Ending | undefined): void;
}

const LOOK_MS = 500;
const FIRST_REPORT_MS = 1000;

/** The life of one instance, from its start until nothing is left of it. */
export class Replica implements InstanceOwner {
  state: ReplicaState = 'starting';
  /** None for a container without a port. */
  address: Address | undefined;
  /** Or thawed. */
  startedAt = performance.now();
  readyAt: number | undefined;
  /** With `sleep-by: command` too, a replica that sleeps counts as frozen. */
  frozenAt: number | undefined;
  /** Set while its sleep-command runs, and it may still use the device. */
  isFallingAsleep = false;
  /** Set while it is to be replaced. It serves until its successor is ready. */
  isSick = false;
  /** Since when it has had a successor or been unwanted, and no new request. */
  supersededAt: number | undefined;
  /** Since when it has been draining with no request left. */
  drainedAt: number | undefined;
  readonly idleCheck: IdleCheck;
  private health: Health = { failures: 0, passedAt: 0 };
  private readonly instance: Instance;
  private readonly readyPath: ReadyPath | undefined;
  private watch: StartWatch | undefined;
  private clues = '';
  /** Set while it sleeps by command, since the settings may change meanwhile. */
  private wakeCommand: readonly string[] | undefined;
  /** A thaw or a stop waits for the freeze before it. */
  private settled: Promise<void> = Promise.resolve();

  constructor(
    readonly id: string,
    readonly recipe: Recipe,
    private readonly owner: ReplicaOwner,
  ) {
    this.instance = owner.launch(recipe, this);
    this.idleCheck = new IdleCheck({
      instance: this.instance,
      address: () => this.address,
      settings: () => owner.settings,
      onResult: () => owner.onIdleCheck(),
    });
    if (recipe.readyPath) this.readyPath = new ReadyPath(recipe.readyPath, recipe, () => owner.settings.hosts);
    this.start().catch((error) => this.fail(`could not start: ${messageOf(error)}`));
  }

  get unready(): Health['unready'] {
    return this.health.unready;
  }

  /** Where the time of its start went. Undefined after a thaw. */
  get phases(): WakePhases | undefined {
    const { watch, startedAt, readyAt } = this;
    if (watch?.openAt === undefined || readyAt === undefined || readyAt < startedAt) return undefined;
    const runningAt = this.recipe.kind === 'process' ? startedAt : watch.startedAt;
    return {
      containerStart: this.recipe.kind === 'process' ? undefined : Math.round(runningAt - startedAt),
      appStart: Math.round(watch.openAt - runningAt),
      readiness: Math.round(readyAt - watch.openAt),
    };
  }

  /** What was last seen of its start. */
  get progress(): string {
    const starting =
      this.recipe.kind === 'image' ? 'its image to be pulled, and its container' : `its ${this.recipe.kind}`;
    return this.watch ? this.watch.waitingFor + this.clues : `waiting for ${starting} to start`;
  }

  /** With `isParting`, what is not ours is left running. */
  stop(isParting = false): void {
    if (this.state === 'stopping') return;
    this.state = 'stopping';
    void this.end(isParting).then(() => this.owner.onGone(this, undefined));
  }

  fail(cause: string): void {
    this.onEnded({ cause, kind: 'crashed' });
  }

  onEnded(ending: Ending): void {
    if (this.state === 'stopping') return;
    this.state = 'stopping';
    void this.end(false).then(async () => {
      const words = await this.instance.lastWords();
      const said = words === undefined ? '' : `: ${quoteWords(words)}`;
      this.owner.onGone(this, { ...ending, cause: ending.cause + said });
    });
    this.owner.onDying(this, ending);
  }

  /** Gives up on a start that has taken too long. */
  abandon(): void {
    const waited = formatDuration(performance.now() - this.startedAt);
    this.fail(`was not ready after ${waited} (${this.progress.replace(/; it said .*/s, '')})`);
  }

  get takesTurns(): boolean {
    return this.owner.settings.exclusiveGroup !== undefined;
  }

  /** Each of `tcp-ports` by its name, and the port that leads there. */
  get tcpPorts(): [string, number][] {
    const { instance, address } = this;
    return (this.recipe.tcpPorts ?? []).flatMap((port): [string, number][] => {
      const reached = instance.portFor ? instance.portFor(port, address?.host ?? '') : port;
      return reached === undefined ? [] : [[String(port), reached]];
    });
  }

  freeze(): void {
    this.state = 'frozen';
    this.frozenAt = performance.now();
    const { sleepCommand, wakeCommand, stopTimeout } = this.owner.settings;
    this.wakeCommand = wakeCommand;
    this.isFallingAsleep = sleepCommand !== undefined;
    this.settled = this.settled
      .then(() => (sleepCommand ? this.runOrStop('sleep-command', sleepCommand, stopTimeout) : this.instance.freeze()))
      .catch((error) => this.fail(`could not be frozen: ${messageOf(error)}`))
      .finally(() => {
        this.isFallingAsleep = false;
      });
  }

  thaw(): void {
    this.state = 'thawing';
    this.startedAt = performance.now();
    this.clues = '';
    const { wakeCommand } = this;
    this.wakeCommand = undefined;
    this.settled = this.settled
      .then(() =>
        wakeCommand
          ? this.runOrStop('wake-command', wakeCommand, this.owner.settings.holdTimeout / 2)
          : this.instance.thaw(),
      )
      .catch((error) => this.fail(`could not be thawed: ${messageOf(error)}`));
    void this.settled.then(async () => {
      // What it needs may have gone meanwhile, or be starting beside it.
      const { readyCommand, wakeWith } = this.owner.settings;
      if (this.readyPath || readyCommand || wakeWith.length > 0)
        await this.watch?.untilReady(() => this.state === 'thawing');
      this.becomeReady('thawing');
    });
  }

  /** A stop is the one way left to free the device. The next wake then starts a new replica at once. */
  private async runOrStop(name: string, command: readonly string[], timeoutMs: number): Promise<void> {
    const result = this.state === 'stopping' ? undefined : await this.instance.execute(command, timeoutMs);
    if (!result || result.code === 0 || this.state === 'stopping') return;
    this.owner.onSlow(`${this.id} is stopped, as its ${name} ${result.how}`, true);
    this.stop();
  }

  private async end(isParting: boolean): Promise<void> {
    const { instance } = this;
    await this.settled;
    const timeoutMs = this.owner.settings.stopTimeout;
    // A container that sleeps by command would be left running, and unable to serve.
    await (isParting && instance.leave && !this.wakeCommand ? instance.leave(timeoutMs) : instance.stop(timeoutMs));
  }

  private async start(): Promise<void> {
    void this.reportSlowStart();
    const takesRequests = (): boolean =>
      this.owner.settings.hosts.length > 0 || this.owner.settings.listen !== undefined;
    this.watch = new StartWatch(
      this.instance,
      await this.instance.start(),
      this.readyPath,
      () => this.owner.settings.readyCommand,
      takesRequests,
    );
    await this.watch.untilReady(() => this.state === 'starting');
    const { wakeCommand, holdTimeout } = this.owner.settings;
    // A container may have been found asleep, after a crash of Wakegate. One that is awake may refuse the command.
    if (wakeCommand && this.recipe.kind !== 'process' && this.state === 'starting')
      await this.instance.execute(wakeCommand, holdTimeout / 2);
    this.address = this.watch.address;
    this.becomeReady('starting');
    if (this.readyPath || this.instance.checkHealth) await this.followHealth();
  }

  private becomeReady(from: ReplicaState): void {
    if (this.state !== from) return;
    this.state = 'ready';
    this.readyAt ??= performance.now();
    this.health = { failures: 0, passedAt: performance.now() };
    this.owner.onReady();
  }

  /** Status follows closely. The log hears of a change at most each time that the wait has doubled. */
  private async reportSlowStart(): Promise<void> {
    for (let reported = '', reportAtMs = FIRST_REPORT_MS; ; ) {
      await sleep(LOOK_MS, undefined, { ref: false });
      const clues = this.state === 'starting' ? await this.watch?.clues() : undefined;
      if (this.state !== 'starting') return;
      this.clues = clues?.text ?? '';
      const waitedMs = performance.now() - this.startedAt;
      if (waitedMs < reportAtMs || this.progress === reported) continue;
      [reported, reportAtMs] = [this.progress, waitedMs * 2];
      this.owner.onSlow(`${this.id} is not ready after ${formatDuration(waitedMs)}: ${reported}`, !!clues?.isAlarming);
    }
  }

  private async followHealth(): Promise<void> {
    const isServing = (): boolean => this.state === 'ready' || this.state === 'draining';
    while (this.state !== 'stopping') {
      await sleep(nextCheckInMs(this.health), undefined, { ref: false });
      if (!isServing()) continue;
      const [before, startedAt] = [this.health, performance.now()];
      const complaint = await this.check();
      // A check that a freeze came into says nothing.
      if (!isServing() || this.health !== before) continue;
      const mayBeBusyForMs = this.owner.mayBeBusyForMs(this.id);
      this.health = healthAfter(before, { complaint, startedAt, endedAt: performance.now(), mayBeBusyForMs });
      if (this.health.unready !== before.unready) this.owner.onHealth();
    }
  }

  private async check(): Promise<string | undefined> {
    if (this.address && (await this.readyPath?.ask(this.address, CHECK_TIMEOUT_MS))) return 'fails its ready-path';
    return (await this.instance.checkHealth?.(false)) && 'fails its health check';
  }
}
