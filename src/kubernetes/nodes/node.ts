import { amountOf, GIB } from '../../settings/resources.js';
import { identityOf, type KubeObject, type Labels } from '../api/objects.js';
import type { Resources } from '../workloads/requests.js';

export interface Taint {
  readonly key: string;
  readonly value?: string;
  readonly effect: string;
}

export interface RawNode extends KubeObject {
  readonly spec?: { readonly unschedulable?: boolean; readonly taints?: readonly Taint[] };
  readonly status?: {
    readonly allocatable?: Labels;
    readonly conditions?: readonly { readonly type: string; readonly status: string }[];
  };
}

export interface Node extends KubeObject {
  readonly isReady: boolean;
  readonly isCordoned: boolean;
  readonly taints: readonly Taint[];
  readonly allocatable: Resources & { readonly pods: number };
}

export function readNode({ metadata, spec, status }: RawNode): Node {
  const { cpu, memory, pods } = status?.allocatable ?? {};
  return {
    metadata: { ...identityOf(metadata), labels: metadata.labels },
    isReady: status?.conditions?.some((one) => one.type === 'Ready' && one.status === 'True') ?? false,
    isCordoned: spec?.unschedulable === true || metadata.deletionTimestamp !== undefined,
    taints: spec?.taints ?? [],
    allocatable: { cores: amountOf(cpu), gib: amountOf(memory) / GIB, pods: amountOf(pods) },
  };
}
