import { KINDS, pathOf } from '../../../api/kinds.js';
import { listAll } from '../../../api/list.js';
import { keyOf, namedBy, type RawPod } from '../../../api/objects.js';
import type { RawEvent } from '../../../integrations/unready-cause.js';
import { phasesOf } from '../../../integrations/wake-timing.js';
import type { SeenWake } from '../../../load-report.js';
import type { Cluster } from '../../cluster/cluster.js';
import type { EventRecorder } from '../../cluster/event-recorder.js';
import { WorkQueue } from '../../cluster/work-queue.js';
import type { Fleet } from '../../load/index.js';
import type { TrackedWorkload } from '../tracked-workload.js';

/** Finds where the time of a wake went, and stores that in the app's record, for the other controllers and for traces. */
export class WakeTimings {
  private readonly timings = new WorkQueue(
    (key) => this.time(key),
    () => undefined,
  );

  constructor(
    private readonly cluster: Cluster,
    private readonly fleet: Fleet,
    private readonly recorder: EventRecorder,
  ) {}

  follow({ members, state }: TrackedWorkload): void {
    for (const { app } of state.isLeading ? members : []) if (this.untimed(keyOf(app))) this.timings.add(keyOf(app));
  }

  private untimed(appKey: string): SeenWake | undefined {
    const { app, wake: timed } = this.cluster.published(namedBy(appKey)) ?? {};
    const wakes = app ? this.fleet.loadsOf(app).flatMap(({ wake }) => wake ?? []) : [];
    return wakes.find(({ startedAt }) => startedAt > (timed?.startedAt ?? 0));
  }

  private async time(appKey: string): Promise<undefined> {
    const { api, records } = this.cluster;
    const app = namedBy(appKey);
    const [seen, published] = [this.untimed(appKey), this.cluster.published(app)];
    if (!seen || !published) return;
    const [[pod], events] = await Promise.all([
      listAll<RawPod>(api, pathOf(KINDS.Pod, app.namespace), { fieldSelector: `metadata.name=${seen.pod.name}` }),
      listAll<RawEvent>(api, pathOf(KINDS.Event, app.namespace), {
        fieldSelector: `involvedObject.uid=${seen.pod.uid}`,
      }),
    ]);
    const wake = { startedAt: seen.startedAt, phases: phasesOf(seen, pod, events) };
    await records.patch(published.metadata, { data: { wake: JSON.stringify(wake) } });
    this.recorder.recordTimedWake(app, wake);
  }
}
