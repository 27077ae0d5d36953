import { isDeepStrictEqual } from 'node:util';
import type { Endpoint } from '../../proxy/index.js';
import type { LocalSettings } from '../../settings/local-settings.js';
import type { WakePhases } from '../../status/index.js';
import type { Work } from '../../support/idle-path.js';
import { formatDuration, plural } from '../../support/text.js';
import type { Ending, Launcher, Recipe } from './instance.js';
import { type Candidate, planReplicas, type ReplicaState } from './plan.js';
import { Replica, type ReplicaOwner } from './replica.js';
import { Restarts, STEADY_MS } from './restarts.js';

export interface ReplicaSetOwner {
  readonly settings: LocalSettings;
  /** How long a replica that has been superseded may keep its requests. */
  readonly drainLimitMs: number;
  /** An app of the same name, since removed, still has a replica. */
  readonly hasPredecessor: boolean;
  inFlightOn(id: string): number;
  /** Those of them that end by themselves. */
  requestsOn(id: string): number;
  /** What stopping it would disturb. */
  busynessOf(id: string): number;
  onEndpoints(endpoints: readonly Endpoint[]): void;
  onProblem(message: string): void;
  onNews(message: string): void;
  /** A replica has ended unasked. */
  onDeath(kind: Ending['kind']): void;
  onEmpty(): void;
}

/** It needs no name. One of `tcp-ports` is named by its number. */
export const MAIN_PORT = '';

/** How long a replica may fail its ready-path before it is replaced. */
const UNREADY_LIMIT_MS = 5000;
/** Whoever has stopped a container may be about to remove or replace it. */
const CONTAINER_PAUSE_MS = 2000;

/** Keeps as many replicas of one app as are desired. */
export class ReplicaSet implements ReplicaOwner {
  desired = 0;
  /** False while its exclusive-group does not let it run, however many are desired. */
  hasTurn = true;
  readonly restarts = new Restarts(() => this.reconcile());
  private readonly replicas = new Set<Replica>();
  /** As it was at each death. By the time that a replica has gone, its successor may have died too. */
  private readonly outlooks = new WeakMap<Replica, string>();
  private published: Endpoint[] = [];
  private serial = 0;
  private hasQuit = false;
  private lastDeath: { readonly message: string; readonly wasBrief: boolean } | undefined;
  /** Doubles at each start that is given up, so that a slow one succeeds in the end. */
  private patience = 1;

  constructor(
    private readonly name: string,
    public recipe: Recipe,
    private readonly owner: ReplicaSetOwner,
    readonly launch: Launcher,
  ) {}

  get ready(): number {
    return this.published.length;
  }

  get isEmpty(): boolean {
    return this.replicas.size === 0;
  }

  /** Those that use the machine, whatever is desired. */
  get running(): number {
    return this.replicas.size - this.inState('frozen').filter(({ isFallingAsleep }) => !isFallingAsleep).length;
  }

  /** What the latest idle check has found on a replica that is kept only for that. */
  get workWhileDraining(): Work | undefined {
    return this.inState('draining').find(({ idleCheck }) => idleCheck.found)?.idleCheck.found;
  }

  /** Why some replica must not be stopped, by checks that began after `since`. */
  work(now: number, since: number): Work | undefined {
    const started = [...this.inState('ready'), ...this.inState('draining')];
    return started.map(({ idleCheck }) => idleCheck.consult(now, since)).find(Boolean);
  }

  get servesOnlyCurrent(): boolean {
    return this.inState('ready').every(({ recipe }) => recipe === this.recipe);
  }

  get isFrozen(): boolean {
    return this.replicas.size === 1 && this.running === 0;
  }

  /** Of the first replica that is ready. */
  get startPhases(): WakePhases | undefined {
    return this.inState('ready')[0]?.phases;
  }

  /** Why the last replica died, until another is ready. One that died soon after it was ready is believed for longer. */
  get problem(): string | undefined {
    return this.lastDeath?.message;
  }

  /** What a replica that is desired, and not ready, is waiting for. */
  get progress(): string | undefined {
    const isBlocked = this.owner.settings.exclusive && (this.leaving.length > 0 || this.owner.hasPredecessor);
    return this.coming[0]?.progress ?? (isBlocked ? 'waiting for the old replica to end' : undefined);
  }

  /** Those that take no new request, and still run. */
  get leaving(): string[] {
    return [...this.inState('draining'), ...this.inState('stopping')].map(({ id }) => id);
  }

  scaleTo(desired: number): void {
    this.desired = desired;
    if (desired === 0) this.restarts.forgetFinishedBefore(Number.POSITIVE_INFINITY);
    if (desired > 0 || !this.isEmpty) this.reconcile();
  }

  setTurn(hasTurn: boolean): void {
    this.hasTurn = hasTurn;
    this.reconcile();
  }

  /** A server that exits whenever it is idle has not failed, unless it is started again at once. */
  noteWake(): void {
    if (this.hasQuit && !this.restarts.isPaused) this.restarts.reset();
  }

  setRecipe(recipe: Recipe): void {
    if (!isDeepStrictEqual(recipe, this.recipe)) this.renew(recipe);
  }

  /** Replaces every replica, in a way that loses no request. A recipe is known by its identity. */
  renew(recipe: Recipe = { ...this.recipe }): void {
    this.recipe = recipe;
    this.patience = 1;
    this.restarts.reset();
    this.reconcile();
  }

  replaceReady(cause: string): void {
    for (const replica of this.inState('ready')) replica.fail(cause);
  }

  /** Gives up on starts that hang, and marks those for replacement that stay unready or are named. */
  review(causes: ReadonlyMap<string, string>, now: number): void {
    const limitMs = this.owner.settings.startTimeout * this.patience;
    const hung = this.coming.filter(({ startedAt }) => now - startedAt > limitMs);
    if (hung.length > 0) this.patience *= 2;
    for (const replica of hung) replica.abandon();
    const ready = this.inState('ready');
    if (ready.some(({ readyAt = now }) => now - readyAt > STEADY_MS) && this.lastDeath?.wasBrief)
      this.lastDeath = undefined;
    // When all fail, the cause may lie elsewhere. One successor shows whether it does.
    const areAllUnready = ready.every(({ unready }) => unready);
    for (const replica of areAllUnready ? ready.slice(0, 1) : ready) {
      const { unready, id, isSick } = replica;
      const cause = unready && now - unready.since > UNREADY_LIMIT_MS ? unready.cause : causes.get(id);
      replica.isSick = cause !== undefined;
      if (replica.isSick && !isSick) this.owner.onProblem(`${id} is being replaced: it ${cause}`);
    }
  }

  /** Wakegate is done with the app. Every replica is stopped now, whatever it has in flight. */
  halt(): void {
    this.desired = 0;
    for (const replica of this.replicas) replica.stop(true);
  }

  get settings(): LocalSettings {
    return this.owner.settings;
  }

  mayBeBusyForMs(id: string): number {
    return this.owner.inFlightOn(id) > 0 ? this.owner.settings.responseTimeout : 0;
  }

  onSlow(message: string, isAlarming: boolean): void {
    if (isAlarming) this.owner.onProblem(message);
    else this.owner.onNews(message);
  }

  onHealth(): void {
    this.publish();
  }

  onIdleCheck(): void {
    this.reconcile();
  }

  onReady(): void {
    if (!this.lastDeath?.wasBrief) this.lastDeath = undefined;
    this.reconcile();
  }

  onDying(replica: Replica, ending: Ending): void {
    const { kind } = ending;
    // Its stop may take a while, and its last words come only then.
    if (replica.recipe.kind !== 'process' && kind !== 'quit') this.noteDeath(replica, ending);
    if (kind === 'finished') this.restarts.noteFinished(performance.now());
    else this.restarts.noteDeath(wasSteady(replica), replica.recipe.kind === 'container' ? CONTAINER_PAUSE_MS : 0);
    this.outlooks.set(replica, this.restarts.outlook);
    this.hasQuit = kind === 'quit';
    this.owner.onDeath(kind);
    this.reconcile();
  }

  onGone(replica: Replica, ending: Ending | undefined): void {
    this.replicas.delete(replica);
    if (ending) {
      const message = `${replica.id} ${ending.cause}`;
      this.noteDeath(replica, ending);
      if (ending.kind === 'quit' && this.desired === 0) this.owner.onNews(message);
      else this.owner.onProblem(this.desired > 0 ? `${message}; ${this.outlooks.get(replica)}` : message);
    }
    if (this.isEmpty) this.owner.onEmpty();
    if (this.desired > 0) this.reconcile();
  }

  private get coming(): Replica[] {
    return [...this.inState('starting'), ...this.inState('thawing')];
  }

  private noteDeath(replica: Replica, { cause, kind }: Ending): void {
    const wasBrief = replica.readyAt !== undefined && !wasSteady(replica) && replica.recipe.kind === 'process';
    this.lastDeath =
      kind === 'stopped' || (kind === 'quit' && this.desired === 0)
        ? undefined
        : { message: `${replica.id} ${cause}`, wasBrief };
  }

  private reconcile(): void {
    const { settings, hasPredecessor } = this.owner;
    const now = performance.now();
    const desired = this.hasTurn ? this.desired : 0;
    const isOverdue = this.inState('frozen').some(({ frozenAt = now }) => now - frozenAt >= settings.stopAfter);
    const plan = planReplicas(
      [...this.replicas].map((replica) => this.assess(replica, now)),
      { desired, isExclusive: settings.exclusive, sleepsFrozen: settings.sleepBy !== 'stop' && !isOverdue },
    );
    for (const { replica } of plan.serve) {
      replica.state = 'ready';
      replica.supersededAt = replica.drainedAt = undefined;
    }
    for (const { replica, isCurrent } of plan.drain) {
      replica.state = 'draining';
      if (!isCurrent || desired === 0) replica.supersededAt ??= now;
      // This begins its idle check.
      this.mayStop(replica, now);
    }
    for (const { replica } of plan.stop) this.stop(replica);
    for (const { replica } of plan.freeze) replica.freeze();
    for (const { replica } of plan.thaw) replica.thaw();
    const mayStart = !this.restarts.isPaused && !(settings.exclusive && hasPredecessor);
    for (let count = 0; mayStart && count < plan.starts; count++)
      this.replicas.add(new Replica(`${this.name}-${++this.serial}`, this.recipe, this));
    this.publish();
  }

  private assess(replica: Replica, now: number): Candidate & { readonly replica: Replica } {
    const { id, state, isSick, unready } = replica;
    return {
      replica,
      state,
      isSick,
      isCurrent: replica.recipe === this.recipe && !isSick,
      worth: unready ? -1 : this.owner.busynessOf(id),
      mayStop: this.mayStop(replica, now),
    };
  }

  /** Its last request may have begun some work, so it is asked about that only once it can get no other. */
  private mayStop(replica: Replica, now: number): boolean {
    const { owner } = this;
    const { id, state, isSick, recipe, idleCheck, supersededAt = now } = replica;
    const isOverdue = now - supersededAt > owner.drainLimitMs;
    // An outdated one is kept for work that it reports, unless its successor has to wait for it.
    const isWorking = (): boolean =>
      !owner.settings.exclusive && idleCheck.consult(now, -Infinity)?.isReported === true;
    if (isOverdue && (isSick || (recipe !== this.recipe && !isWorking()))) return true;
    if ((isOverdue ? owner.requestsOn(id) : owner.inFlightOn(id)) > 0) return false;
    if (state !== 'draining') return !owner.settings.idlePath && !owner.settings.idleCommand;
    replica.drainedAt ??= now;
    return idleCheck.consult(now, replica.drainedAt) === undefined;
  }

  private stop(replica: Replica): void {
    const open = this.owner.inFlightOn(replica.id);
    const limit = formatDuration(this.owner.drainLimitMs);
    if (open > 0) this.owner.onProblem(`${replica.id} is stopped with ${plural(open, 'request')} open after ${limit}`);
    replica.stop();
  }

  private publish(): void {
    const endpoints = this.inState('ready').map(({ id, address, unready, tcpPorts }) => ({
      id,
      unready: unready?.cause,
      host: address?.host ?? '',
      ports: new Map(address ? [[MAIN_PORT, address.port], ...tcpPorts] : []),
    }));
    if (isDeepStrictEqual(endpoints, this.published)) return;
    this.published = endpoints;
    this.owner.onEndpoints(endpoints);
  }

  private inState(state: ReplicaState): Replica[] {
    return [...this.replicas].filter((replica) => replica.state === state);
  }
}

function wasSteady({ readyAt }: Replica): boolean {
  return readyAt !== undefined && performance.now() - readyAt > STEADY_MS;
}
