import type { EventType } from '../../../status/index.js';
import { messageOf } from '../../../support/errors.js';
import { isSameJson } from '../../../support/json.js';
import { formatDuration, printable } from '../../../support/text.js';
import { hasStatus } from '../../api/client.js';
import { keyOf, type Named } from '../../api/objects.js';
import { NEVER_EDITED } from '../../integrations/reverts.js';
import type { AppRecord } from '../../record.js';
import type { Cluster } from '../cluster/cluster.js';
import { type Applied, apply } from './apply.js';
import { type Desired, desiredPath, desiredRecord } from './desired.js';
import { differenceOf, STEPS } from './difference.js';
import { ALL_DUE, type DetachTerms, desiredDirect, leavingState } from './leaving.js';
import { hasTraces, type Observed, observe, type Proxies } from './observe.js';
import type { Resolved } from './resolve.js';
import { firstState, nextState, type PathState, type Time } from './state.js';

export interface PathContext extends Proxies {
  readonly cluster: Cluster;
  /** How long an ingress takes to follow a change of endpoints. */
  readonly settleMs: number;
  readonly isDryRun?: boolean;
  terms(): DetachTerms;
  emit(app: Named, type: EventType, message: string): void;
  onDetachStep(app: Named, what: string): void;
}

const SOON_MS = 250;
const LATER_MS = 2000;

/** The one way into an app's traffic path and out of it: observe, decide what should exist, and write the difference. */
export class PathReconciler {
  private readonly states = new Map<string, PathState>();

  constructor(private readonly context: PathContext) {}

  /** Detaches the app if `resolved` is undefined. Resolves with when to look again, which may be infinite. */
  async reconcile(app: Named, resolved: Resolved | undefined): Promise<number> {
    const { context, states } = this;
    const { cluster } = context;
    const key = keyOf(app);
    if (!resolved && (!hasTraces(app, cluster) || cluster.namespaces.isEnding(app.namespace))) return this.forget(app);
    const time = { now: performance.now(), date: Date.now(), settleMs: context.settleMs };
    const observed = observe(app, resolved, cluster, context);
    const known = states.get(key);
    const before = known && (known.stage === 'leaving') === !resolved ? known : firstState(observed, time.now);
    const { state, desired } = this.decide(observed, before, time);
    const difference = differenceOf(observed, desired, time.date);
    if (context.isDryRun) {
      for (const { what } of STEPS.flatMap((step) => difference[step])) if (what) context.onDetachStep(app, what);
      return Infinity;
    }
    const applied = await apply(difference, cluster);
    const after = withApplied(state, desired, applied);
    states.set(key, after);
    this.tell(observed, desired, applied);
    for (const error of applied.errors.values()) throw error;
    if (!resolved) return hasTraces(app, cluster) ? SOON_MS : this.forget(app);
    if (before.failure !== undefined) return 0;
    if (applied.isWaiting || after.isRenaming || after.stage === 'settling') return SOON_MS;
    const pauses = [...after.edits.values()].map(({ pausedUntil }) => pausedUntil - time.date);
    const renames = after.renames.former.map(({ until }) => until - time.now);
    const due = [...pauses, ...renames, (after.shutOut?.dueAt ?? 0) - time.now].filter((ms) => ms > 0);
    return Math.min(after.stage === 'fronted' ? LATER_MS : Infinity, ...due);
  }

  private decide(observed: Observed, before: PathState, time: Time): { state: PathState; desired: Desired } {
    const { context } = this;
    const { app, resolved } = observed;
    if (resolved?.interception) {
      const state = nextState(before, observed, resolved, time);
      return { state, desired: desiredPath(observed, resolved, state, time) };
    }
    if (resolved) return { state: before, desired: desiredRecord(observed, resolved.record) };
    const terms = context.terms();
    const state = context.isDryRun ? { ...before, ...ALL_DUE } : leavingState(before, observed, terms, time.now);
    if (state.isLate && !before.isAwake && !context.isDryRun)
      context.onDetachStep(app, `go on without a ready pod, after ${formatDuration(terms.wakeTimeoutMs)}`);
    return { state, desired: desiredDirect(observed, state, terms, time.now) };
  }

  /** In a namespace that is being deleted, only the record is left to remove. */
  private async forget(app: Named): Promise<number> {
    const { cluster, isDryRun, onDetachStep } = this.context;
    const published = cluster.published(app);
    if (published && !isDryRun) await cluster.records.remove(published.metadata);
    if (published) onDetachStep(app, 'delete its ConfigMap');
    this.states.delete(keyOf(app));
    return Infinity;
  }

  private tell({ app, resolved, published }: Observed, { record }: Desired, { done }: Applied): void {
    const { emit, onDetachStep } = this.context;
    for (const { step, write } of done) {
      if (!resolved && write.what) onDetachStep(app, write.what);
      if (step === 'record' && typeof record === 'object')
        for (const [type, message] of newsIn(record, published?.app)) emit(app, type, message);
      if (step !== 'edits') continue;
      const isTakeover = write.kind === 'Service';
      const subject = isTakeover
        ? "the Service's selector is taken over: every client"
        : `${write.kind} ${keyOf(write.metadata)}`;
      emit(app, 'route', `${subject} now goes through Wakegate`);
    }
  }
}

function withApplied(state: PathState, desired: Desired, { done, errors }: Applied): PathState {
  const edits = new Map(state.edits);
  const restored = state.stage === 'leaving' ? [...state.restored] : [];
  for (const { step, write } of done) {
    const { uid = '' } = write.metadata;
    if (step === 'edits') edits.set(uid, { ...(edits.get(uid) ?? NEVER_EDITED), editedAt: Date.now() });
    if (step === 'counts') restored.push(uid);
  }
  // A conflict only means that we acted on old news, and an outage is no refusal.
  const failure = [...errors.values()].find((error) => !hasStatus(error, 409));
  const refusalOf = (step: keyof PathState['refusals']): string | undefined => {
    const error = errors.get(step);
    if (!error) return errors.has('record') ? state.refusals[step] : undefined;
    return state.refusals[step] ?? (hasStatus(error, 400, 403, 422) ? printable(messageOf(error)) : undefined);
  };
  const areNamesListed = desired.frontSlices && !errors.has('record') && !errors.has('frontSlices');
  return {
    ...state,
    edits,
    restored,
    renames: areNamesListed
      ? { ...state.renames, listedAt: state.renames.listedAt ?? performance.now() }
      : state.renames,
    failure: errors.size > 0 ? (state.failure ?? (failure ? printable(messageOf(failure)) : undefined)) : undefined,
    refusals: { front: refusalOf('front'), ownSlices: refusalOf('ownSlices') },
  };
}

function newsIn(record: AppRecord, before: AppRecord | undefined): [EventType, string][] {
  const troublesOf = (one: AppRecord | undefined): string[] =>
    one ? [...one.problems, ...one.obstacles.map((blocker) => `kept awake: ${blocker}`)] : [];
  const known = new Set(troublesOf(before));
  const news = troublesOf(record).flatMap((one): [EventType, string][] => (known.has(one) ? [] : [['problem', one]]));
  if (isSameJson(before?.annotations, record.annotations)) return news;
  return [...news, ['settings', before?.annotations ? 'settings changed' : 'opted in']];
}
