import { ignore, messageOf } from '../../support/errors.js';
import type { Log } from '../../support/log.js';
import type { CommandResult, Ending, Instance, InstanceOwner, Place } from '../replicas/instance.js';
import { explainListeners, listenersBeside, readProc } from '../replicas/sockets.js';
import { argumentsOf } from '../replicas/variables.js';
import { type Engine, isMissing } from './engine.js';
import type { Inventory } from './inventory.js';
import { CONTAINER, type Container } from './objects.js';
import { Executor, healthCommandOf, lastWordsOf } from './output.js';
import { declaredPorts, placeOf } from './place.js';
import type { ThawGuard } from './thaw-guard.js';

/** Where a replica's container comes from, and what becomes of it. */
export interface Source {
  /** Whether Wakegate has made the container, and so may remove it. */
  readonly isOurs: boolean;
  readonly port: number | undefined;
  /** Hears what the engine says of the container once it has started. */
  onStarted?(container: Container): void;
  /** Resolves with the container's id, and its state as last seen. */
  obtain(signal: AbortSignal): Promise<{ readonly Id: string; readonly State: string }>;
  release(): Promise<void>;
}

export interface EngineContext {
  readonly inventory: Inventory;
  readonly guard: ThawGuard;
  readonly log: Log;
}

/** The engine's own share of a stop, beyond the time that the container gets. */
const STOP_SLACK_MS = 30_000;

/** A container's first process is deaf to SIGTERM until it has set a handler. */
const UNUSED_GRACE_MS = 1000;

export async function stopContainer(engine: Engine, id: string, timeoutMs: number): Promise<void> {
  const call = { query: { t: String(Math.ceil(timeoutMs / 1000)) }, timeoutMs: timeoutMs + STOP_SLACK_MS };
  await engine.send('POST', `/containers/${id}/stop`, call);
}

/** A replica as one run of a container. */
export class ContainerInstance implements Instance {
  private readonly engine: Engine;
  private readonly executor: Executor;
  private readonly stopping = new AbortController();
  private id: string | undefined;
  /** As it was when it had started, with its latest health. */
  private container: Container | undefined;
  private place: Place | undefined;
  private isFrozen = false;
  /** The run is over, so whatever the container does next is not this replica's. */
  private hasEnded = false;
  private words: string | undefined;
  private unfollow = ignore;
  /** What is done to the container and what is read of it take turns, so that no reading is stale. */
  private turn: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly source: Source,
    private readonly owner: InstanceOwner,
    private readonly context: EngineContext,
  ) {
    this.engine = context.inventory.engine;
    this.executor = new Executor(this.engine);
  }

  start(): Promise<Place> {
    return this.inTurn(async () => {
      const { inventory } = this.context;
      const { Id, State } = await this.source.obtain(this.stopping.signal);
      this.stopping.signal.throwIfAborted();
      this.id = Id;
      this.unfollow = inventory.follow(Id, () => void this.inTurn(() => this.look()).catch(ignore));
      // The list may be a moment old, and then the other call is the right one.
      const [first, second] = State === 'paused' ? ['unpause', 'start'] : ['start', 'unpause'];
      await this.act(first).catch((error) => this.act(second).catch(() => Promise.reject(error)));
      this.container = await this.inspect();
      this.source.onStarted?.(this.container);
      const ending = this.endingOf(this.container);
      if (ending) {
        this.end(ending);
        throw new Error(ending.cause);
      }
      this.place = placeOf(this.container, this.source.port, inventory.standpoint);
      return this.place;
    });
  }

  stop(timeoutMs: number): Promise<void> {
    return this.part(async (id) => {
      // Stopping a container that was made with --rm would remove it.
      if (this.hasEnded || (this.container ?? (await this.inspect())).HostConfig.AutoRemove) return;
      const graceMs = Math.max(timeoutMs, (this.container?.Config.StopTimeout ?? 0) * 1000);
      const isUnused = this.source.isOurs && this.owner.readyAt === undefined;
      await stopContainer(this.engine, id, isUnused ? Math.min(graceMs, UNUSED_GRACE_MS) : graceMs);
    });
  }

  leave(timeoutMs: number): Promise<void> {
    return this.source.isOurs ? this.stop(timeoutMs) : this.part(async () => {});
  }

  freeze(): Promise<void> {
    return this.inTurn(async () => {
      await this.context.guard.cover(this.id ?? '');
      await this.act('pause');
      this.isFrozen = true;
    });
  }

  thaw(): Promise<void> {
    return this.inTurn(async () => {
      await this.act('unpause');
      this.isFrozen = false;
    });
  }

  portFor(port: number, host: string): number | undefined {
    const { addresses = [] } = this.container ? placeOf(this.container, port, this.context.inventory.standpoint) : {};
    return addresses.find((one) => one.host === host)?.port;
  }

  async locate(): Promise<Place> {
    this.container = await this.inspect();
    this.place = placeOf(this.container, this.source.port, this.context.inventory.standpoint);
    return this.place;
  }

  execute(command: readonly string[], timeoutMs: number): Promise<CommandResult> {
    const { container, source } = this;
    const port = this.place?.port ?? source.port ?? (container && declaredPorts(container.Config)[0]);
    return this.executor.run(this.id ?? '', argumentsOf(command, port), port ? [`PORT=${port}`] : [], timeoutMs);
  }

  async checkHealth(isStarting: boolean): Promise<string | undefined> {
    if (!this.container || !healthCommandOf(this.container)) return undefined;
    // Podman sends the event of a check before it has stored the result.
    if (!isStarting) await this.inTurn(() => this.look()).catch(ignore);
    const { container } = this;
    const status = container.State.Health?.Status;
    // Docker calls a container unhealthy from a pause until its next check, so that word is checked too.
    if (!isStarting && (status !== 'unhealthy' || this.context.inventory.problem)) return undefined;
    const complaint = await this.executor.checkHealth(container);
    if (complaint !== 'forbidden') return complaint;
    return status === 'healthy' ? undefined : `its health check says "${status}"`;
  }

  async explainClosedPort(): Promise<string | undefined> {
    const { container, place } = this;
    const pid = container?.State.Pid ?? 0;
    // The number means another process, or none, unless Wakegate runs on the engine's host.
    const isVisible = container && readProc(`${pid}/mountinfo`).includes(container.Id);
    if (!isVisible || place?.port === undefined || container.HostConfig.NetworkMode === 'host') return undefined;
    return explainListeners(listenersBeside(pid), place.port, '0.0.0.0');
  }

  async lastWords(): Promise<string | undefined> {
    const { container } = this;
    return container && !this.stopping.signal.aborted ? lastWordsOf(this.engine, container) : this.words;
  }

  private part(stop: (id: string) => Promise<void>): Promise<void> {
    this.stopping.abort();
    return this.inTurn(async () => {
      const { id, container, context } = this;
      this.unfollow();
      try {
        if (container && (this.hasEnded || this.owner.readyAt === undefined))
          this.words = await lastWordsOf(this.engine, container);
        if (this.isFrozen && !this.hasEnded) await this.act('unpause').catch(ignore);
        if (id !== undefined) await stop(id);
      } catch (error) {
        if (!isMissing(error)) context.log.warn('%s', `could not stop its container: ${messageOf(error)}`);
      }
      await this.source.release();
    });
  }

  private async look(): Promise<void> {
    if (!this.container || this.hasEnded || this.stopping.signal.aborted) return;
    const now = await this.inspect().catch((error) => (isMissing(error) ? undefined : Promise.reject(error)));
    const ending = this.endingOf(now);
    if (ending) this.end(ending);
    else if (now) this.container = now;
  }

  private end(ending: Ending): void {
    this.hasEnded = true;
    this.owner.onEnded(ending);
  }

  private endingOf(now: Container | undefined): Ending | undefined {
    // What becomes of a container that is not ours is its owner's decision, unless it never came up.
    const kind = this.source.isOurs || this.owner.readyAt === undefined ? 'crashed' : 'stopped';
    if (!now) return { cause: 'was removed by somebody else', kind };
    const { Status, StartedAt, ExitCode, OOMKilled } = now.State;
    if (Status === 'paused') return this.isFrozen ? undefined : { cause: 'was paused by somebody else', kind };
    if (Status === 'stopping') return undefined;
    const isJob = this.owner.readyAt === undefined || (this.place?.port === undefined && !this.place?.blocker);
    if (Status !== 'running' && ExitCode === 0 && isJob)
      return { cause: 'exited with code 0 before it listened', kind: 'finished' };
    if (Status !== 'running' && ExitCode === 0 && this.source.isOurs)
      return { cause: 'exited with code 0', kind: 'quit' };
    if (Status !== 'running')
      return { cause: `exited with code ${ExitCode}${OOMKilled ? ', out of memory' : ''}`, kind };
    if (this.isFrozen) return { cause: 'was unpaused by somebody else', kind };
    return StartedAt === this.container?.State.StartedAt ? undefined : { cause: 'was restarted', kind };
  }

  private inspect(): Promise<Container> {
    return this.engine.read(CONTAINER, 'GET', `/containers/${this.id}/json`);
  }

  private act(verb: string): Promise<unknown> {
    return this.engine.send('POST', `/containers/${this.id}/${verb}`);
  }

  private inTurn<T>(step: () => Promise<T>): Promise<T> {
    const done = this.turn.then(step);
    this.turn = done.catch(ignore);
    return done;
  }
}
