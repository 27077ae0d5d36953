import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../../../support/errors.js';
import { printable } from '../../../../support/text.js';
import { hasStatus, retryAfterMs } from '../../../api/client.js';
import { KINDS, pathOf } from '../../../api/kinds.js';
import { PROMPT_ANNOTATION } from '../../../names.js';
import { replicasOf } from '../../../workloads/replicas.js';
import type { Cluster } from '../../cluster/cluster.js';
import type { Fleet } from '../../load/index.js';
import type { Member } from '../member.js';
import type { TrackedWorkload } from '../tracked-workload.js';

const SHORTEST_PAUSE_MS = 300;
const LONGEST_PAUSE_MS = 5000;
/** The pause is at least this share of the time waited, so a slow start costs few writes. */
const PAUSE_SHARE = 0.05;
/** With the shortest pause, this is under 20 writes a second for the whole cluster. */
const MOST_AT_ONCE = 6;
const AFTER_REFUSAL_MS = 10 * 60_000;

/** The kubelet probes an unready container whenever its pod changes. So while requests wait, one starting pod is annotated. */
export class ProbePrompts {
  private readonly running = new Set<TrackedWorkload>();
  private readonly refusedAt = new WeakMap<TrackedWorkload, number>();

  constructor(
    private readonly cluster: Cluster,
    private readonly fleet: Fleet,
    private readonly isCurrent: (tracked: TrackedWorkload) => boolean,
  ) {}

  follow(tracked: TrackedWorkload, now: number): void {
    const { running, cluster } = this;
    if (!cluster.scope.promptsProbes || running.has(tracked) || running.size >= MOST_AT_ONCE) return;
    if (now - (this.refusedAt.get(tracked) ?? -Infinity) < AFTER_REFUSAL_MS || !this.waitingMember(tracked)) return;
    running.add(tracked);
    void this.run(tracked).finally(() => running.delete(tracked));
  }

  private async run(tracked: TrackedWorkload): Promise<void> {
    let since: number | undefined;
    for (let member = this.waitingMember(tracked); member; member = this.waitingMember(tracked)) {
      const pods = replicasOf(this.cluster.slices, member.app).filter(({ isTerminating }) => !isTerminating);
      const [pod] = pods;
      if (pods.some(({ isReady }) => isReady)) return;
      if (pod) since ??= performance.now();
      const waitedMs = performance.now() - (since ?? performance.now());
      let pauseMs = Math.min(LONGEST_PAUSE_MS, Math.max(SHORTEST_PAUSE_MS, waitedMs * PAUSE_SHARE));
      try {
        if (pod) await this.prompt(member.app.namespace, pod.name);
      } catch (error) {
        pauseMs = Math.max(pauseMs, retryAfterMs(error));
        if (hasStatus(error, 400, 403, 422)) return this.giveUp(tracked, error);
      }
      await sleep(pauseMs);
      // One whose pod takes long to appear lets others have its turn.
      if (!pod && this.running.size >= MOST_AT_ONCE) return;
    }
  }

  private waitingMember(tracked: TrackedWorkload): Member | undefined {
    if (tracked.ready > 0 || !tracked.state.isLeading || !this.isCurrent(tracked)) return undefined;
    return tracked.members.find(
      ({ app, settings }) =>
        settings.earlyReady && app.mayBePrompted && this.fleet.loadsOf(app).some((load) => load.awaitsKubelet),
    );
  }

  private prompt(namespace: string, name: string): Promise<unknown> {
    const body = { metadata: { annotations: { [PROMPT_ANNOTATION]: new Date().toISOString() } } };
    return this.cluster.api.call({ method: 'PATCH', path: pathOf(KINDS.Pod, namespace, name), body, timeoutMs: 2000 });
  }

  private giveUp(tracked: TrackedWorkload, error: unknown): void {
    this.refusedAt.set(tracked, performance.now());
    const message = `cannot annotate its pod, so the wake waits for the kubelet's next probe: ${printable(messageOf(error))}`;
    tracked.emit({ type: 'problem', message });
  }
}
