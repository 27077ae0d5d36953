import { z } from 'zod';
import { type ClusterSettings, OBJECT_NAME, readAccepted, WORKLOAD_KINDS } from '../settings/cluster-settings.js';
import { parseJson } from '../support/json.js';
import { KINDS } from './api/kinds.js';
import { Mirror } from './api/mirror.js';
import { type ConfigMap, identityOf, type KubeObject } from './api/objects.js';
import type { Connection } from './api/reflector.js';
import { LABELS } from './names.js';

/** Within one version fields are only added, and a reader ignores those that it does not know. */
export const RECORD_VERSION = '1';

export const WORKLOAD_REF = z.object({ kind: z.enum(WORKLOAD_KINDS), name: z.string().regex(OBJECT_NAME) });

const PROBE = z.object({ port: z.number(), path: z.string(), headers: z.record(z.string(), z.string()) });

const APP_RECORD = z.object({
  namespace: z.string(),
  name: z.string(),
  /** The last annotations that had no mistake, without their prefix. Missing until there are some. */
  annotations: z.record(z.string(), z.string()).optional(),
  /** The Service that selects the pods, its selector and its first address family. */
  backend: z.string(),
  selector: z.record(z.string(), z.string()),
  addressType: z.string(),
  /** `name` is the port's name on the app's Service, and `backendPort` that on the backend's. */
  ports: z.array(
    z.object({ name: z.string(), backendPort: z.string(), proxyPort: z.number(), isHttp2: z.boolean().optional() }),
  ),
  /** What it was granted on the shared listener. */
  claims: z.array(z.object({ host: z.string(), path: z.string() })),
  workload: WORKLOAD_REF.optional(),
  /** The workload's count when Wakegate first saw it. */
  originalReplicas: z.number().optional(),
  /** Who else sets the count above zero. */
  scaler: z
    .object({
      kind: z.string(),
      name: z.string(),
      minReplicas: z.number(),
      zeroBy: z.enum(['wakegate', 'keda', 'nobody']).optional(),
    })
    .optional(),
  /** All must pass for a pod to be used before the kubelet says so. Empty where that cannot be known. */
  probes: z.array(PROBE),
  problems: z.array(z.string()),
  /** Ways to the app that go around Wakegate. While there is one, the app is kept awake. */
  obstacles: z.array(z.string()),
  /** Some of its routes are about to be wired, so not all of its traffic is seen yet. */
  isWiring: z.boolean(),
  isHandedOff: z.boolean().optional(),
});

const SLEEP_RECORD = z.object({
  /** The count before the latest sleep. */
  replicas: z.number(),
  /** A mark that goes without being cancelled means that the pods may have been told to stop. */
  drain: z.object({ id: z.string(), holdMs: z.number(), isCancelled: z.boolean() }).optional(),
});

export type AppRecord = z.infer<typeof APP_RECORD>;
export type SleepRecord = z.infer<typeof SLEEP_RECORD>;
export type WorkloadRef = z.infer<typeof WORKLOAD_REF>;
export type Probe = z.infer<typeof PROBE>;

/** One app's ConfigMap. */
export interface Published extends KubeObject {
  /** Missing when it is damaged, or of a later format. */
  readonly app: AppRecord | undefined;
  readonly settings: ClusterSettings | undefined;
  readonly sleep: SleepRecord | undefined;
  /** Only controllers read it. */
  readonly history: string | undefined;
  readonly isLaterFormat: boolean;
}

export type Records = Mirror<ConfigMap, Published>;

export function mirrorRecords(connection: Connection, namespace: string): Records {
  const source = { kind: KINDS.ConfigMap, labelSelector: `${LABELS.holds}=app`, trim: readPublished };
  return new Mirror(connection, source, [namespace]);
}

export function readPublished({ metadata, data = {} }: ConfigMap): Published {
  const app = data.version === RECORD_VERSION ? parseJson(APP_RECORD, data.app) : undefined;
  return {
    metadata: identityOf(metadata),
    app,
    settings: app?.annotations && readAccepted(app.annotations),
    sleep: parseJson(SLEEP_RECORD, data.sleep),
    history: data.history,
    isLaterFormat: Number(data.version) > Number(RECORD_VERSION),
  };
}

/** The Service that selects the app's pods, as `namespace/name`. */
export function backendKeyOf({ namespace, backend }: AppRecord): string {
  return `${namespace}/${backend}`;
}

/** Whether a drain mark stands that was not cancelled. */
export function isDraining(sleep: SleepRecord | undefined): boolean {
  return sleep?.drain?.isCancelled === false;
}

/** The count that a wake asks for. */
export function wakeReplicas({ app, settings, sleep }: Published): number {
  const usual = settings?.autoscale ? 1 : (sleep?.replicas ?? app?.originalReplicas ?? 1);
  return Math.max(1, app?.scaler?.minReplicas ?? Math.max(usual, settings?.minReplicas ?? 0));
}
