import { round } from '../../support/text.js';
import type { PodContainer } from '../api/objects.js';
import type { Objects } from '../check/objects.js';
import type { Workload } from '../controller/cluster/workloads.js';
import { withLabels } from '../controller/load/index.js';
import { podNamePattern } from '../workloads/replicas.js';
import { isSidecar, type PodContainers, requestOf } from '../workloads/requests.js';
import type { History } from './history.js';

/** `used` and `advised` are missing with too few samples. */
interface Sizing {
  readonly requested: number;
  readonly used?: number;
  readonly advised?: number;
}

export interface ContainerSizing {
  readonly container: string;
  readonly samples: number;
  readonly cores: Sizing;
  readonly mib: Sizing;
}

export const FEWEST_SAMPLES = 100;
const MEMORY_MARGIN = 1.15;
const LEAST_CORES = 0.01;
const MIB = 2 ** 20;
/** A rate needs two scrapes, and the kubelet is often scraped once a minute. */
const WINDOW_STEPS = 3;

export async function podSpecOf(workload: Workload, objects: Objects): Promise<PodContainers | undefined> {
  const { adapter, metadata } = workload.source ?? workload;
  const raw = await objects.get(adapter.resource, metadata);
  return raw && adapter.read(raw).spec?.template?.spec;
}

/** KRR's rule: the 95th percentile of CPU, and the peak of memory plus 15%. Each sample is that of the busiest pod. */
export function sizingOf(container: PodContainer, cores: readonly number[], bytes: readonly number[]): ContainerSizing {
  const samples = Math.min(cores.length, bytes.length);
  const sizing = {
    container: container.name ?? '',
    samples,
    cores: { requested: requestOf(container, 'cpu') },
    mib: { requested: round(requestOf(container, 'memory') / MIB, 0) },
  };
  if (samples < FEWEST_SAMPLES) return sizing;
  const busy = cores.toSorted((a, b) => a - b)[Math.ceil(cores.length * 0.95) - 1] ?? 0;
  const peak = bytes.reduce((most, one) => Math.max(most, one), 0) / MIB;
  return {
    ...sizing,
    cores: {
      ...sizing.cores,
      used: round(busy, 3),
      advised: Math.max(LEAST_CORES, Math.ceil(round(busy * 1000, 3)) / 1000),
    },
    mib: { ...sizing.mib, used: round(peak, 0), advised: Math.ceil(round(peak * MEMORY_MARGIN, 3)) },
  };
}

/** From the kubelet's cAdvisor metrics, at the times at which the workload would be awake. */
export async function rightSizing(
  { metadata: { namespace }, ref }: Workload,
  pod: PodContainers,
  history: History,
  isAwakeAt: (time: number) => boolean,
): Promise<ContainerSizing[]> {
  const window = `${(WINDOW_STEPS * history.stepMs) / 1000}s`;
  const use = async (across: string, metric: string): Promise<(container: PodContainer) => number[]> => {
    const selector = withLabels(`${metric}{pod=~${JSON.stringify(podNamePattern(ref))}}`, {
      ...history.options.match,
      namespace,
    });
    const series = await history.range(
      `max by (container) (${across}(${selector}[${window}]))`,
      ({ container = '' }) => container,
    );
    return ({ name = '' }) =>
      [...(series.get(name) ?? [])].filter(([time]) => isAwakeAt(time)).map(([, value]) => value);
  };
  const [cores, bytes] = await Promise.all([
    use('rate', 'container_cpu_usage_seconds_total'),
    use('max_over_time', 'container_memory_working_set_bytes'),
  ]);
  return [...(pod.containers ?? []), ...(pod.initContainers ?? []).filter(isSidecar)].map((one) =>
    sizingOf(one, cores(one), bytes(one)),
  );
}
