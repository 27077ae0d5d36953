import { messageOf } from '../../../support/errors.js';
import { printable } from '../../../support/text.js';
import { listActivePods } from '../../api/list.js';
import { keyOf, type Named } from '../../api/objects.js';
import { type AppRecord, backendKeyOf } from '../../record.js';
import { describePod } from '../../workloads/live-blockers.js';
import { isNamedAsReplica, isWorkloadPod } from '../../workloads/replicas.js';
import type { Cluster } from '../cluster/cluster.js';

const RETRY_MS = 5000;

/** Finds the pods that an app's Service selects, and that are no replicas. Only one with an unusual name costs a call. */
export class ForeignPods {
  /** By app and by the pod's uid: its description if it is foreign. */
  private readonly known = new Map<string, ReadonlyMap<string, string | undefined>>();

  constructor(private readonly cluster: Cluster) {}

  forget(app: Named): void {
    this.known.delete(keyOf(app));
  }

  async find(record: AppRecord): Promise<{ uids: string[] | undefined; problems: string[]; dueInMs: number }> {
    const { cluster } = this;
    const { namespace, workload, selector } = record;
    const listed = cluster.slices.pods(backendKeyOf(record));
    const unusual = listed.filter(({ name }) => workload && !isNamedAsReplica(name, workload));
    let known = this.known.get(keyOf(record));
    if (unusual.some(({ id }) => !known?.has(id))) {
      try {
        const pods = (await listActivePods(cluster.api, namespace, selector)).filter(
          (pod) => !isWorkloadPod(pod, workload),
        );
        const descriptions = new Map(pods.map((pod) => [pod.metadata.uid, describePod(pod)]));
        known = new Map(unusual.map(({ id }) => [id, known?.get(id) ?? descriptions.get(id)]));
        this.known.set(keyOf(record), known);
      } catch (error) {
        const problems = [printable(`cannot tell whose pods its Service selects: ${messageOf(error)}`)];
        return { uids: cluster.published(record)?.app?.foreignPods, problems, dueInMs: RETRY_MS };
      }
    }
    const foreign = unusual.filter(({ id }) => known?.get(id));
    const problems = foreign
      .filter(({ ports, isReady }) => isReady && ports.size > 0)
      .slice(0, 1)
      .map(
        ({ id }) =>
          `its Service also selects ${known?.get(id)}. Wakegate sends that pod nothing, but Kubernetes may. Give it other labels`,
      );
    return { uids: foreign.length > 0 ? foreign.map(({ id }) => id) : undefined, problems, dueInMs: Infinity };
  }
}
