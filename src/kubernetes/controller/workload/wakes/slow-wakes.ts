import { messageOf } from '../../../../support/errors.js';
import { printable } from '../../../../support/text.js';
import { KINDS, pathOf } from '../../../api/kinds.js';
import type { RawPod } from '../../../api/objects.js';
import {
  AWAITS_NODE,
  causeIn,
  causeOfRefusal,
  describeStranded,
  latestOf,
  type RawEvent,
  timeOf,
  type UnreadyCause,
} from '../../../integrations/unready-cause.js';
import type { Cluster } from '../../cluster/cluster.js';
import { WorkQueue } from '../../cluster/work-queue.js';
import type { Workload } from '../../cluster/workloads.js';
import { isSuspendedByOwner } from '../../cluster/workloads.js';
import { liveReader, ownPodsOf } from '../inspection.js';
import type { TrackedWorkload } from '../tracked-workload.js';

interface Schedule {
  readonly since: number;
  lookAt: number;
  /** The kinds of cause that have had their Event. */
  readonly emitted: Set<string>;
}

const SLOW_MS = 5000;
/** An app that is only slow to start is no news before this. */
const PLAIN_SLOW_MS = 30_000;
const LONGEST_PAUSE_MS = 60_000;
const LONGEST_DETAIL = 400;
/** Events outlive the trouble that they tell of by an hour. */
const FRESH_EVENT_MS = 20 * 60_000;
const UNREADABLE = 'its pods cannot be read';
const UNDER_WAY = /^(a probe fails|its image is being pulled|.* yet)$/;

const isActive = ({ metadata }: RawPod): boolean => !metadata.deletionTimestamp;

/** Finds out why a workload that should run has no ready pod. Pods and Events are read only then, and only its own. */
export class SlowWakes {
  private readonly slow = new WeakMap<TrackedWorkload, Schedule>();
  private readonly looks = new WorkQueue(
    (key) => this.look(key),
    () => undefined,
  );

  constructor(
    private readonly tracked: ReadonlyMap<string, TrackedWorkload>,
    private readonly cluster: Cluster,
  ) {
    cluster.nodes.onChange((now, before) => {
      if (!before || before.isReady === now?.isReady) return;
      for (const [key, one] of tracked) if (one.slowWake) this.looks.add(key);
    });
  }

  follow(key: string, tracked: TrackedWorkload, now: number): void {
    if (
      tracked.workload.replicas === 0 ||
      isSuspendedByOwner(tracked.workload) ||
      tracked.members.some(({ readyPods }) => readyPods > 0)
    ) {
      this.slow.delete(tracked);
      tracked.slowWake = undefined;
      return;
    }
    const wake = this.slow.get(tracked) ?? { since: now, lookAt: now + SLOW_MS, emitted: new Set<string>() };
    this.slow.set(tracked, wake);
    if (now < wake.lookAt) return;
    wake.lookAt = now + Math.min(LONGEST_PAUSE_MS, Math.max(SLOW_MS / 2, (now - wake.since) / 5));
    this.looks.add(key);
  }

  private async look(key: string): Promise<undefined> {
    const tracked = this.tracked.get(key);
    const wake = tracked && this.slow.get(tracked);
    if (!tracked || !wake) return;
    const { kind, detail, stranded } = await this.examine(tracked.workload).catch((error) => ({
      kind: UNREADABLE,
      detail: messageOf(error),
      stranded: tracked.slowWake?.stranded ?? 0,
    }));
    if (this.slow.get(tracked) !== wake) return;
    const cause = detail ? `${kind}: ${printable(detail.trim().slice(0, LONGEST_DETAIL))}` : kind;
    tracked.slowWake = {
      cause,
      stranded,
      awaitsNode: kind === AWAITS_NODE,
      isFailing: !UNDER_WAY.test(kind) && ![AWAITS_NODE, UNREADABLE].includes(kind),
    };
    if (wake.emitted.has(kind) || (UNDER_WAY.test(kind) && performance.now() - wake.since < PLAIN_SLOW_MS)) return;
    wake.emitted.add(kind);
    tracked.emit({ type: 'problem', message: `no pod is ready: ${cause}` });
  }

  private async examine(workload: Workload): Promise<UnreadyCause & { readonly stranded: number }> {
    const { api, nodes } = this.cluster;
    const pods = await ownPodsOf(workload, liveReader(api));
    const lost = pods.filter(({ spec }) => nodes.isLost(spec?.nodeName));
    const others = pods.filter((pod) => !lost.includes(pod));
    const cause =
      lost[0] && !others.some(isActive)
        ? { kind: 'its node is lost', detail: describeStranded(lost[0]) }
        : await this.causeOf(workload, others);
    return { ...cause, stranded: lost.filter(isActive).length };
  }

  private async causeOf(workload: Workload, pods: readonly RawPod[]): Promise<UnreadyCause> {
    const {
      metadata: { namespace, name },
      refusal,
    } = workload;
    const [pod] = pods
      .filter(isActive)
      .sort((a, b) => (b.metadata.creationTimestamp ?? '').localeCompare(a.metadata.creationTimestamp ?? ''));
    if (pod) return causeIn(pod, await this.events(namespace, `involvedObject.uid=${pod.metadata.uid}`));
    // Only a Deployment has the refusal in its status.
    const isOwn = ({ involvedObject: on }: RawEvent): boolean =>
      (on.kind === 'ReplicaSet' ? on.name?.replace(/-\w+$/, '') : on.name) === name;
    const isFresh = (event: RawEvent): boolean => Date.now() - timeOf(event) < FRESH_EVENT_MS;
    const message =
      refusal ?? latestOf((await this.events(namespace, 'reason=FailedCreate')).filter(isOwn).filter(isFresh))?.message;
    if (message) return causeOfRefusal(message);
    return {
      kind: pods.length > 0 ? 'its old pod has not ended yet' : 'no pod has been created yet',
      detail: undefined,
    };
  }

  private async events(namespace: string, fieldSelector: string): Promise<RawEvent[]> {
    const path = pathOf(KINDS.Event, namespace);
    return (await this.cluster.api.call<{ items: RawEvent[] }>({ path, query: { fieldSelector, limit: '200' } })).items;
  }
}
