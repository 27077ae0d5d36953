import { amountOf, GIB, type ResourceName } from '../../settings/resources.js';
import type { PodContainer } from '../api/objects.js';

export interface Resources {
  readonly cores: number;
  readonly gib: number;
}

export interface PodContainers {
  readonly resources?: PodContainer['resources'];
  readonly containers?: readonly PodContainer[];
  readonly initContainers?: readonly PodContainer[];
}

export function isSidecar({ restartPolicy }: Pick<PodContainer, 'restartPolicy'>): boolean {
  return restartPolicy === 'Always';
}

/** A container with a limit and no request is given its limit. */
export function requestOf({ resources }: PodContainer, name: ResourceName): number {
  return amountOf(resources?.requests?.[name] ?? resources?.limits?.[name]);
}

/** A request of the whole pod overrides those of its containers. Its limit stands in only if no container has one. */
export function podLevelRequestOf(pod: PodContainers | undefined, name: ResourceName): number | undefined {
  const { resources, containers = [], initContainers = [] } = pod ?? {};
  const hasOwn = [...containers, ...initContainers].some((container) => requestOf(container, name) > 0);
  const quantity = resources?.requests?.[name] ?? (hasOwn ? undefined : resources?.limits?.[name]);
  return quantity === undefined ? undefined : amountOf(quantity);
}

/** What the scheduler keeps free for a pod. An init container counts for the pod's whole life, if it asks for more. */
export function podRequests(pod: PodContainers | undefined, amount = requestOf): Resources {
  const total = (name: ResourceName): number => {
    let [running, peak] = [0, 0];
    for (const container of pod?.initContainers ?? []) {
      peak = Math.max(peak, running + amount(container, name));
      if (isSidecar(container)) running += amount(container, name);
    }
    for (const container of pod?.containers ?? []) running += amount(container, name);
    return podLevelRequestOf(pod, name) ?? Math.max(running, peak);
  };
  return { cores: total('cpu'), gib: total('memory') / GIB };
}
