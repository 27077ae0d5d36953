import { isDeepStrictEqual } from 'node:util';
import type { Endpoint } from '../proxy/index.js';
import type { Log } from '../support/log.js';
import { formatDuration } from '../support/text.js';
import { backoffMs } from '../support/wait.js';
import { type Recipe, Replica, type ReplicaOwner } from './replica.js';
import type { Watchdog } from './watchdog.js';

export interface ReplicaSetOwner {
  inFlightOn(id: string): number;
  /** What stopping it would disturb. */
  busynessOf(id: string): number;
  stopTimeoutMs(): number;
  responseTimeoutMs(): number;
  onEndpoints(endpoints: readonly Endpoint[]): void;
  onProblem(message: string): void;
  onEmpty(): void;
}

/** Local apps have one port, which needs no name. */
export const ONLY_PORT = '';

const FIRST_RESTART_MS = 100;
const SLOWEST_RESTART_MS = 10_000;
/** A replica that was ready for this long did not crash at start. */
const STEADY_MS = 10_000;
/** How long a replica may fail its ready-path before it is replaced. */
const UNREADY_LIMIT_MS = 5000;

/** Keeps as many replicas of one app as are desired. */
export class ReplicaSet implements ReplicaOwner {
  desired = 0;
  /** Why the last replica died, until another is ready. */
  problem: string | undefined;
  private readonly replicas = new Set<Replica>();
  private published: Endpoint[] = [];
  private serial = 0;
  private failures = 0;
  private restartTimer: NodeJS.Timeout | undefined;

  constructor(
    private readonly name: string,
    private recipe: Recipe,
    private readonly owner: ReplicaSetOwner,
    readonly log: Log,
    readonly watchdog: Watchdog,
  ) {}

  get ready(): number {
    return this.published.length;
  }

  get isEmpty(): boolean {
    return this.replicas.size === 0;
  }

  get startingPort(): number | undefined {
    return this.inState('starting')[0]?.address.port;
  }

  scaleTo(desired: number): void {
    this.desired = desired;
    if (desired > 0 || !this.isEmpty) this.reconcile();
  }

  setRecipe(recipe: Recipe): void {
    if (isDeepStrictEqual(recipe, this.recipe)) return;
    this.recipe = recipe;
    this.failures = 0;
    this.endBackoff();
  }

  replaceReady(cause: string): void {
    for (const replica of this.inState('ready')) replica.die(cause);
  }

  /** Marks those for replacement that stay unready, and those named. One that is well again stays. */
  noteSick(causes: ReadonlyMap<string, string>, now: number): void {
    const ready = this.inState('ready');
    // When all fail, the cause may lie elsewhere. One successor shows whether it does.
    const areAllUnready = ready.every(({ unready }) => unready);
    for (const replica of areAllUnready ? ready.slice(0, 1) : ready) {
      const { unready, id, isSick } = replica;
      const cause = unready && now - unready.since > UNREADY_LIMIT_MS ? unready.cause : causes.get(id);
      replica.isSick = cause !== undefined;
      if (replica.isSick && !isSick) this.owner.onProblem(`${id} is being replaced: it ${cause}`);
    }
  }

  mayBeBusyForMs(id: string): number {
    return this.owner.inFlightOn(id) > 0 ? this.owner.responseTimeoutMs() : 0;
  }

  onHealth(): void {
    this.publish();
  }

  /** Stops every replica now, whatever it has in flight. */
  halt(timeoutMs: number): void {
    this.desired = 0;
    for (const replica of this.replicas) replica.stop(timeoutMs);
  }

  onReady(): void {
    this.problem = undefined;
    this.reconcile();
  }

  onDying(replica: Replica): void {
    const wasSteady = replica.readyAt !== undefined && performance.now() - replica.readyAt > STEADY_MS;
    this.failures = wasSteady ? 1 : this.failures + 1;
    clearTimeout(this.restartTimer);
    this.restartTimer = setTimeout(() => this.endBackoff(), this.pauseMs);
    this.reconcile();
  }

  onGone(replica: Replica, cause: string | undefined): void {
    this.replicas.delete(replica);
    if (cause !== undefined) {
      this.problem = `${replica.id} ${cause}`;
      this.owner.onProblem(
        `${this.problem}${this.desired > 0 ? `; next start in ${formatDuration(this.pauseMs)}` : ''}`,
      );
    }
    if (this.isEmpty) this.owner.onEmpty();
  }

  private get pauseMs(): number {
    return backoffMs(this.failures, FIRST_RESTART_MS, SLOWEST_RESTART_MS);
  }

  private endBackoff(): void {
    clearTimeout(this.restartTimer);
    this.restartTimer = undefined;
    this.reconcile();
  }

  private reconcile(): void {
    const isCurrent = (replica: Replica): boolean => replica.recipe === this.recipe && !replica.isSick;
    const ready = this.inState('ready');
    const worthOf = ({ id, unready }: Replica): number => (unready ? -1 : this.owner.busynessOf(id));
    // Those at the end are the ones to go.
    if (ready.length > this.desired) ready.sort((a, b) => worthOf(b) - worthOf(a));
    const started = [...ready, ...this.inState('draining')];
    const serving = started.filter(isCurrent).slice(0, this.desired);
    const missing = this.desired - serving.length;
    const starting = this.inState('starting').filter(isCurrent).slice(0, missing);
    // Replicas that are sick, or of an older recipe, stay until their successors are ready.
    const standIns = started
      .filter((one) => !isCurrent(one) && !(one.isSick && one.state === 'draining'))
      .slice(0, missing);

    for (const replica of started) {
      replica.state = serving.includes(replica) || standIns.includes(replica) ? 'ready' : 'draining';
    }
    const idle = this.inState('draining').filter(({ id }) => this.owner.inFlightOn(id) === 0);
    const unwanted = this.inState('starting').filter((replica) => !starting.includes(replica));
    for (const replica of [...idle, ...unwanted]) replica.stop(this.owner.stopTimeoutMs());
    for (let count = starting.length; count < missing && !this.restartTimer; count++) {
      this.replicas.add(new Replica(`${this.name}-${++this.serial}`, this.recipe, this));
    }
    this.publish();
  }

  private publish(): void {
    const endpoints = this.inState('ready').map(({ id, address, unready }) => ({
      id,
      unready: unready?.cause,
      host: address.host,
      ports: new Map([[ONLY_PORT, address.port]]),
    }));
    if (isDeepStrictEqual(endpoints, this.published)) return;
    this.published = endpoints;
    this.owner.onEndpoints(endpoints);
  }

  private inState(state: Replica['state']): Replica[] {
    return [...this.replicas].filter((replica) => replica.state === state);
  }
}
