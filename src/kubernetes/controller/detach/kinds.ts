import type { KindDefinition } from '../../../settings/workload-kinds.js';
import { plural } from '../../../support/text.js';
import type { ApiClient } from '../../api/client.js';
import { KINDS, pathOf } from '../../api/kinds.js';
import { listAll } from '../../api/list.js';
import type { ConfigMap } from '../../api/objects.js';
import { LABELS } from '../../names.js';
import { readPublished } from '../../record.js';
import { restoreIn } from '../../restore-mark.js';
import type { Cluster } from '../cluster/cluster.js';

/** The entries of `workloadKinds` that apps use. Those on front Services are not taken, since any tenant can write one. */
export async function recordedKinds(api: ApiClient, namespace: string): Promise<KindDefinition[]> {
  const labelSelector = `${LABELS.holds}=app`;
  const records = await listAll<ConfigMap>(api, pathOf(KINDS.ConfigMap, namespace), { labelSelector });
  const definitions = records.flatMap((one) => readPublished(one).app?.workload?.definition ?? []);
  return [...new Map(definitions.map((one) => [one.kind, one])).values()];
}

/** One line for each workload that a detach cannot wake. */
export function unknownWorkloads({ services, workloads }: Cluster): string[] {
  return services.values().flatMap((front) => {
    const restore = restoreIn(front);
    return [...(restore ? [restore] : []), ...(restore?.companions ?? [])].flatMap(({ workload, replicas }) =>
      workload?.definition && !workloads.informerOf(workload)
        ? `${front.metadata.namespace}: the ${workload.kind} ${workload.name} stays as it is, since --workload-kinds lacks that kind. When awake, it has ${plural(replicas, 'replica')}`
        : [],
    );
  });
}
