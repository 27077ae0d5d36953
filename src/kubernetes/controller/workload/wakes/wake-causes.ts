import { setTimeout as sleep } from 'node:timers/promises';
import { type Ledger, requestCause } from '../../../../status/index.js';
import { quote } from '../../../../support/text.js';
import { keyOf, namedBy } from '../../../api/objects.js';
import type { Cluster } from '../../cluster/cluster.js';
import { WorkQueue } from '../../cluster/work-queue.js';
import type { Fleet } from '../../load/index.js';
import type { WakeFacts } from '../state.js';
import type { TrackedWorkload } from '../tracked-workload.js';

/** A request that is older, and no longer waits, has not made this wake. */
const FRESH_REQUEST_MS = 10_000;
/** By then the watches have shown a command, or the cause that the leader has stored. */
const LATE_NEWS_MS = 1200;

/** Finds out what has woken a workload. The leader stores that in its records, where every controller's status reads it. */
export class WakeCauses {
  private readonly unsaved = new Map<string, string>();
  private readonly saves = new WorkQueue(
    (key) => this.save(key),
    () => undefined,
  );

  constructor(
    private readonly cluster: Cluster,
    private readonly fleet: Fleet,
    private readonly ledger: Ledger,
  ) {}

  async find(tracked: TrackedWorkload, facts: WakeFacts): Promise<string> {
    const time = new Date().toISOString();
    const message =
      tracked.takeCommand() ??
      (await this.ofTraffic(tracked, facts)) ??
      facts.decidedBecause ??
      ofDeploy(tracked, facts) ??
      (await this.ofLateNews(tracked));
    for (const { app } of tracked.state.isLeading ? tracked.members : []) {
      this.unsaved.set(keyOf(app), JSON.stringify({ time, message }));
      this.saves.add(keyOf(app));
    }
    return message;
  }

  /** A proxy wakes an app and its dependencies by itself, and tells nobody. */
  private async ofTraffic(
    tracked: TrackedWorkload,
    { decidedBecause, isFromZero }: WakeFacts,
  ): Promise<string | undefined> {
    const hasLoad = tracked.members.some(({ metrics }) => metrics.inFlight + metrics.load.requestRate > 0);
    if (decidedBecause !== undefined && !hasLoad && !tracked.turn) return undefined;
    const own = tracked.members.map(({ app }) => keyOf(app));
    const reports = await this.fleet.clientsOf([...new Set([...own, ...this.cluster.appsWaking(own)])]);
    const [earliest] = [...reports]
      .flatMap(([key, all]) =>
        all.flatMap(({ first, isWaiting }) =>
          first && (isWaiting || first.agoMs < FRESH_REQUEST_MS) ? [{ key, first }] : [],
        ),
      )
      .sort((a, b) => b.first.agoMs - a.first.agoMs);
    if (!earliest) return undefined;
    if (!own.includes(earliest.key)) return `awake with ${earliest.key}`;
    if (isFromZero) this.ledger.countColdStart(tracked.key, Date.now());
    return requestCause(earliest.first);
  }

  private async ofLateNews(tracked: TrackedWorkload): Promise<string> {
    const since = new Date(Date.now() - FRESH_REQUEST_MS).toISOString();
    const before = tracked.primary.published.wakeCause;
    await sleep(LATE_NEWS_MS, undefined, { ref: false });
    const stored = this.cluster.published(tracked.primary.app)?.wakeCause;
    const leaders = stored && stored.time > since && stored.time !== before?.time ? stored.message : undefined;
    return (
      tracked.takeCommand() ?? leaders ?? 'its replica count was raised, as by kubectl scale, with no request waiting'
    );
  }

  private async save(appKey: string): Promise<undefined> {
    const [cause, published] = [this.unsaved.get(appKey), this.cluster.published(namedBy(appKey))];
    // It gets one try, since the Event has the cause too.
    this.unsaved.delete(appKey);
    if (cause && published) await this.cluster.records.patch(published.metadata, { data: { cause } });
  }
}

function ofDeploy({ workload: { replicasOwner } }: TrackedWorkload, { hasNewTemplate }: WakeFacts): string | undefined {
  const by = replicasOwner === undefined ? '' : ` by ${quote(replicasOwner)}`;
  return hasNewTemplate ? `a new version was deployed${by}` : by ? `its replica count was set${by}` : undefined;
}
