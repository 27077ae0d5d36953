import { controllerOf, type RawPod } from '../api/objects.js';
import type { Node } from '../nodes/node.js';
import { mayRunOn } from '../nodes/placement.js';
import { podRequests } from '../workloads/requests.js';

export interface NodeEstimate {
  readonly total: number;
  /** How many a node autoscaler could remove as things are, and how many more with all of the plan's apps idle at once. */
  readonly spare: number;
  readonly freed: number;
}

type Room = Record<keyof Node['allocatable'], number>;

interface Bin {
  readonly node: Node;
  readonly room: Room;
  readonly pods: Load[];
}

interface Load extends Room {
  readonly pod: RawPod;
}

const DIMENSIONS = ['cores', 'gib', 'pods'] as const;

/** `stopped` are the uids of the pods that a sleep ends. A pod in standby is not among them, as a moved pod is full-size. */
export function estimateNodes(
  nodes: readonly Node[],
  pods: readonly RawPod[],
  stopped: ReadonlySet<string>,
): NodeEstimate {
  const spare = removable(nodes, pods);
  const left = pods.filter(({ metadata }) => !stopped.has(metadata.uid));
  return { total: nodes.length, spare, freed: Math.max(0, removable(nodes, left) - spare) };
}

/** Why a shrunk pod saves nothing on these nodes. */
export function whyShrinkingSavesNothing(nodes: readonly Node[]): string | undefined {
  if (nodes.some(({ metadata }) => metadata.labels?.['karpenter.sh/nodepool'] !== undefined))
    return 'Karpenter moves a shrunk pod to remove a node, and the new pod is full-size';
  return nodes.some(({ metadata }) => metadata.name.startsWith('gk3-'))
    ? 'GKE Autopilot raises low requests to its minimums'
    : undefined;
}

/** As an autoscaler does: a node can go if its pods fit on the others. The emptiest are tried first. */
function removable(nodes: readonly Node[], pods: readonly RawPod[]): number {
  const byName = new Map<string, Bin>(
    nodes.map((node) => [node.metadata.name, { node, room: { ...node.allocatable }, pods: [] }]),
  );
  for (const pod of pods) {
    const bin = byName.get(pod.spec?.nodeName ?? '');
    if (bin) place({ ...podRequests(pod.spec), pods: 1, pod }, bin);
  }
  const freeShare = ({ node, room }: Bin): number =>
    Math.min(...DIMENSIONS.map((key) => room[key] / (node.allocatable[key] || 1)));
  const bins = [...byName.values()].sort((a, b) => freeShare(a) - freeShare(b));
  const kept = new Set(bins);
  for (const bin of bins.toReversed()) {
    const isControlPlane = bin.node.metadata.labels?.['node-role.kubernetes.io/control-plane'] !== undefined;
    const others = [...kept].filter((other) => other !== bin);
    if (!isControlPlane && others.length > 0 && moveAll(bin, others)) kept.delete(bin);
  }
  return bins.length - kept.size;
}

/** Moves every pod that would not end with its node, or none. */
function moveAll({ pods }: Bin, others: readonly Bin[]): boolean {
  const loads = pods.filter(({ pod }) => !['DaemonSet', 'Node'].includes(controllerOf(pod.metadata)?.kind ?? ''));
  const targets: Bin[] = [];
  for (const load of loads.sort((a, b) => b.cores - a.cores)) {
    const fits = ({ node, room }: Bin): boolean =>
      DIMENSIONS.every((key) => load[key] <= room[key]) && mayRunOn(load.pod.spec, node);
    const target = isMovable(load.pod) ? others.find(fits) : undefined;
    if (!target) {
      targets.forEach(removeLast);
      return false;
    }
    place(load, target);
    targets.push(target);
  }
  return true;
}

function place(load: Load, { room, pods }: Bin): void {
  for (const key of DIMENSIONS) room[key] -= load[key];
  pods.push(load);
}

function removeLast({ room, pods }: Bin): void {
  const load = pods.pop();
  for (const key of DIMENSIONS) room[key] += load?.[key] ?? 0;
}

/** Devices are not counted here, so a pod that has one is taken to stay. */
function isMovable({ metadata, spec }: RawPod): boolean {
  const { annotations = {} } = metadata;
  const limits = spec?.containers?.flatMap(({ resources }) => Object.keys(resources?.limits ?? {})) ?? [];
  return (
    controllerOf(metadata) !== undefined &&
    annotations['cluster-autoscaler.kubernetes.io/safe-to-evict'] !== 'false' &&
    annotations['karpenter.sh/do-not-disrupt'] !== 'true' &&
    !limits.some((name) => name.includes('/'))
  );
}
