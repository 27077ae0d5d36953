import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../../support/errors.js';
import { keyOf, type Named } from '../../api/objects.js';
import type { StandbyPod } from '../../standby/standby-pod.js';
import { listStandbyPods } from '../../standby/standby-pods.js';
import type { Cluster } from '../cluster/cluster.js';
import type { DetachTerms } from '../traffic/index.js';

export interface DetachOptions {
  readonly isDryRun: boolean;
  readonly terms: DetachTerms;
  emit(app: Named, message: string): void;
}

const ROUND_MS = 200;
const LIMIT_MS = 15_000;

/** Grows every pod in standby back, whether or not its app is still known. Resolves with why some could not be. */
export async function endStandby(cluster: Cluster, options: DetachOptions): Promise<string[]> {
  const { api, scope, standbyPods } = cluster;
  const find = async (): Promise<StandbyPod[]> =>
    (await Promise.all((scope.watchNamespaces ?? [undefined]).map((one) => listStandbyPods(api, one)))).flat();
  const errors = new Map<string, string>();
  const deadline = performance.now() + LIMIT_MS;
  let left = await find();
  for (const { metadata } of left) options.emit(metadata, "restore the pod's requests");
  if (options.isDryRun) return [];
  for (; left.length > 0 && performance.now() < deadline; left = await find()) {
    for (const pod of left) {
      // Its spec is as it was, so the kubelet finishes this without us.
      if (pod.noRoom) options.emit(pod.metadata, `leave the pod to grow once its node has room: ${pod.noRoom}`);
      await (pod.noRoom ? standbyPods.unmark(pod) : standbyPods.restore(pod)).catch((error) =>
        errors.set(pod.metadata.uid, messageOf(error)),
      );
    }
    await sleep(ROUND_MS);
  }
  return left.map(
    ({ metadata }) => `the pod ${keyOf(metadata)}: ${errors.get(metadata.uid) ?? 'not grown back in time'}`,
  );
}
