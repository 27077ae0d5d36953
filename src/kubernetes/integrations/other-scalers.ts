import { identityOf, type KubeObject, type Labels } from '../api/objects.js';
import { find, rootOf, textAt } from '../api/paths.js';
import type { AppRecord } from '../record.js';

export interface RawScaler extends KubeObject {
  readonly spec?: {
    readonly scaleTargetRef?: { readonly kind?: string; readonly name?: string };
    readonly minReplicas?: number;
    readonly minReplicaCount?: number;
    readonly idleReplicaCount?: number;
    readonly triggers?: readonly { readonly type?: string; readonly metadata?: Labels }[];
  };
}

type Summary = NonNullable<AppRecord['scaler']>;

/** An HPA or a KEDA ScaledObject. */
export interface OtherScaler extends KubeObject {
  readonly summary: Summary;
  readonly stopsUnasked: boolean;
  /** The resources whose use it measures against the pods' requests. KEDA's triggers show in the HPA that it makes. */
  readonly utilizationOf: readonly string[];
  readonly target: { readonly kind: string; readonly name: string };
}

export const STOPS_UNASKED =
  'has minReplicas 0, so it may stop the last pod under a running request. Add the metric wakegate_concurrency, or set that to 1';

export const DOWNSCALED =
  'kube-downscaler also scales this workload, and stops its pods under running requests. Set downscaler/exclude: "true" on it, and use wakegate.dev/schedule';

export function isDownscaled(annotations: Labels = {}): boolean {
  const isManaged = Object.keys(annotations).some((key) =>
    /^downscaler\/(original-replicas|.*time|.*period)$/.test(key),
  );
  return isManaged && annotations['downscaler/exclude'] !== 'true';
}

export function readScaler(kind: string, { metadata, spec }: RawScaler): OtherScaler {
  const isKeda = kind === 'ScaledObject';
  return {
    metadata: identityOf(metadata),
    summary: {
      kind,
      name: metadata.name,
      minReplicas: spec?.minReplicas ?? spec?.minReplicaCount ?? 1,
      zeroBy: isKeda ? whoTakesToZero(spec) : wakesByItself({ spec }) ? 'keda' : 'wakegate',
      paused: isKeda ? pauseOf(metadata.annotations) : undefined,
    },
    stopsUnasked: stopsUnasked({ spec }),
    utilizationOf: find(rootOf({ spec }), 'spec/metrics/*/*')
      .filter((source) => textAt(source, 'target/type') === 'Utilization')
      .flatMap((source) => textAt(source, 'name') ?? []),
    target: { kind: spec?.scaleTargetRef?.kind ?? 'Deployment', name: spec?.scaleTargetRef?.name ?? '' },
  };
}

/** For each metric that an HPA with `minReplicas: 0` can read while no pod runs, whether it is Wakegate's. */
function metricsAtZero(scaler: { readonly spec?: unknown }): boolean[] | undefined {
  const names = ['external', 'object'].flatMap((type) => find(rootOf(scaler), `spec/metrics/*/${type}/metric/name`));
  const mayStop = textAt(rootOf(scaler), 'spec/minReplicas') === '0';
  return mayStop ? names.map(({ value }) => String(value).startsWith('wakegate_')) : undefined;
}

/** Whether it is an HPA that may go to zero, with no metric of ours to hold it back. */
function stopsUnasked(scaler: { readonly spec?: unknown }): boolean {
  return metricsAtZero(scaler)?.includes(true) === false;
}

/** An HPA wakes only what it has stopped itself, so Wakegate must leave the stop to one that has a metric of its own. */
function wakesByItself(scaler: { readonly spec?: unknown }): boolean {
  return metricsAtZero(scaler)?.includes(false) === true;
}

export function pauseOf(annotations: Labels = {}): Summary['paused'] {
  // A value that cannot be read is taken for a pause.
  const isSet = (key: string): boolean => !/^(0|f|false)$/i.test(annotations[`autoscaling.keda.sh/${key}`] ?? 'false');
  const [isIn, isOut] = [isSet('paused-scale-in'), isSet('paused-scale-out')];
  if (isSet('paused') || 'autoscaling.keda.sh/paused-replicas' in annotations || (isIn && isOut)) return 'both';
  return isIn ? 'in' : isOut ? 'out' : undefined;
}

/** KEDA takes a workload to zero with no handshake, so Wakegate does it first, unless another trigger has a say. */
function whoTakesToZero(spec: RawScaler['spec']): Summary['zeroBy'] {
  if ((spec?.idleReplicaCount ?? spec?.minReplicaCount ?? 0) > 0) return 'nobody';
  const isOurs = spec?.triggers?.every(
    ({ type, metadata }) => type?.startsWith('external') && metadata?.scalerAddress?.includes('wakegate'),
  );
  return isOurs ? 'wakegate' : 'keda';
}
