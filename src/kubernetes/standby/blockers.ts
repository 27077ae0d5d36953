import { RESOURCE_NAMES, type Requests } from '../../settings/resources.js';
import { quote } from '../../support/text.js';
import type { KubeObject, Labels, RawPod } from '../api/objects.js';
import type { OtherScaler } from '../integrations/other-scalers.js';
import type { WorkloadRef } from '../kinds/adapters.js';
import type { Blocker, BlockerReason } from '../workloads/blockers.js';
import { podLevelRequestOf } from '../workloads/requests.js';
import { type DisruptionBudget, protectsLastPod } from './disruption-budget.js';
import { shrinkingOf } from './standby-pod.js';

export interface RawVpa extends KubeObject {
  readonly spec?: {
    readonly targetRef?: { readonly kind?: string; readonly name?: string };
    readonly updatePolicy?: { readonly updateMode?: string };
  };
}

const noStandby = (reason: BlockerReason, message: string): Blocker[] => [{ reason, message, effect: 'no-standby' }];

export const STANDBY_OFF = noStandby(
  'ResizeRefused',
  'standby is off in this installation. It needs Kubernetes 1.33 or later, and the chart value controller.standby',
);

/** A standby stops no pod of a workload that has only one, and goes on serving its clients. */
export function forbidsStandby({ reason, effect }: Blocker, replicas: number): boolean {
  if (['InspectionFailed', 'AppBusy', 'IdleCheckFailed'].includes(reason)) return true;
  return effect === 'no-scale-down' ? replicas > 1 : !['BackupNeedsPod', 'ClientsRunning'].includes(reason);
}

export function resizeRefusal(cause: string): Blocker[] {
  return noStandby(
    'ResizeRefused',
    `the API server refuses to shrink its pod: ${cause}. Allow that, or raise standby-requests`,
  );
}

export function hpaBlockers(scalers: readonly OtherScaler[], requests: Requests): Blocker[] {
  const lowered = RESOURCE_NAMES.filter((name) => requests[name] !== undefined);
  const hpa = scalers.find(({ utilizationOf }) => lowered.some((name) => utilizationOf.includes(name)));
  const message = `the HPA ${hpa?.metadata.name} divides by the pod's requests, and would scale a shrunk pod out. Give it a target of the type AverageValue`;
  return hpa ? noStandby('AutoscalerUsesRequests', message) : [];
}

/** For a workload that has several replicas while it is awake. */
export function budgetBlockers(budgets: readonly DisruptionBudget[], podLabels: Labels): Blocker[] {
  const budget = budgets.find((one) => protectsLastPod(one, podLabels));
  const message = `the PodDisruptionBudget ${budget?.metadata.name} would forbid evicting the one pod of a standby, so its node could not be drained. Use maxUnavailable in place of minAvailable`;
  return budget ? noStandby('StandbyBlocksDrain', message) : [];
}

/** With `Off` a VPA only recommends, and with `Initial` it touches only new pods. */
export function vpaBlockers(vpas: readonly RawVpa[], { kind, name }: WorkloadRef): Blocker[] {
  const vpa = vpas.find(
    ({ spec }) =>
      spec?.targetRef?.kind === kind &&
      spec.targetRef.name === name &&
      !['Off', 'Initial'].includes(spec.updatePolicy?.updateMode ?? ''),
  );
  const message = `the VPA ${vpa?.metadata.name} would evict or resize a shrunk pod. Set its updateMode to Initial or Off`;
  return vpa ? noStandby('AutoscalerUsesRequests', message) : [];
}

export function podBlockers(pod: RawPod, requests: Requests): Blocker[] {
  if (RESOURCE_NAMES.some((name) => podLevelRequestOf(pod.spec, name) !== undefined))
    return noStandby(
      'NothingToShrink',
      'the pod has resources of its own, which stay reserved whatever its containers request. Move them to the containers, or remove sleep-by',
    );
  const changes = shrinkingOf(pod, requests);
  if (changes.length === 0)
    return noStandby(
      'NothingToShrink',
      'no container requests more than standby-requests. Lower that, or remove sleep-by',
    );
  if (pod.status?.qosClass === 'Guaranteed') {
    const message =
      'its QoS class is Guaranteed, which lower requests would change. Set a limit above its request, or remove the CPU limit';
    return noStandby('ResizeChangesQoS', message);
  }
  const restarting = changes.find(({ container, resource }) =>
    container.resizePolicy?.some((one) => one.resourceName === resource && one.restartPolicy === 'RestartContainer'),
  );
  if (!restarting) return [];
  const message = `a change of ${restarting.resource} would restart the container ${quote(restarting.container.name ?? '')}. Set its resizePolicy to NotRequired`;
  return noStandby('ResizeRestartsContainer', message);
}
