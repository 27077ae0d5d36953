import { z } from 'zod';
import { type ClusterSettings, MODES, type Mode, readAccepted, requestedMode } from '../settings/cluster-settings.js';
import { workloadNamedBy } from '../settings/workload-names.js';
import { TIMED_WAKE, type TimedWake, WAKE_CAUSE, type WakeCause } from '../status/index.js';
import { parseJson } from '../support/json.js';
import { Informer } from './api/informer.js';
import { KINDS } from './api/kinds.js';
import { type ConfigMap, identityOf, type KubeObject, type Named } from './api/objects.js';
import type { Connection } from './api/reflector.js';
import { WORKLOAD_REF, withinReach } from './kinds/adapters.js';
import { LABELS } from './names.js';
import { PROBE } from './workloads/probes.js';

/** Within one version fields are only added, and a reader ignores those that it does not know. */
export const RECORD_VERSION = '1';

/** `name` is the port's name on the app's Service, and `backendPort` that on the backend's. */
const PROXY_PORT = z.object({
  name: z.string(),
  backendPort: z.string(),
  proxyPort: z.number(),
  isHttp2: z.boolean().optional(),
  isTcp: z.boolean().optional(),
});

const OWN_PORT = PROXY_PORT.extend({
  isFronted: z.boolean(),
  /** No longer needed. It stays open, as an ingress may still lead to it. */
  isSpare: z.boolean().optional(),
});

const APP_RECORD = z.object({
  namespace: z.string(),
  name: z.string(),
  /** The last annotations that had no mistake, without their prefix. Missing until there are some. */
  annotations: z.record(z.string(), z.string()).optional(),
  /** The Service that selects the pods, its selector and its first address family. */
  backend: z.string(),
  selector: z.record(z.string(), z.string()),
  addressType: z.string(),
  /** Where the front Service leads. */
  ports: z.array(PROXY_PORT),
  /** Where the app's own Service leads, by the safety net or a takeover. */
  ownPorts: z.array(OWN_PORT).optional(),
  /** The backend's ports on which no proxy gets through to the pods. */
  blockedPorts: z.array(z.string()).optional(),
  /** The uids of pods that the backend selects, and that are no replicas. */
  foreignPods: z.array(z.string()).optional(),
  /** The `affinity` that its Service or its routes ask for. */
  affinity: z.string().optional(),
  /** Its `fallback`, if that admits every client that it does. */
  fallback: z.string().optional(),
  /** What it was granted on the shared listener. */
  claims: z.array(z.object({ host: z.string(), path: z.string(), headers: z.string().optional() })),
  /** The hosts of its routes, which the shared listener serves for no other namespace. */
  routeHosts: z.array(z.string()).optional(),
  /** Its `external-proxy-metric-key` names another namespace's traffic. */
  isEnvoyKeyRefused: z.boolean().optional(),
  /** The user's own HTML. */
  pages: z.object({ waiting: z.string().optional(), maintenance: z.string().optional() }).optional(),
  workload: WORKLOAD_REF.optional(),
  /** The workload's count when Wakegate first saw it. */
  originalReplicas: z.number().optional(),
  /** Set if its pods must not overlap: how long an old one may take to stop. */
  recreateGraceMs: z.number().optional(),
  /** Who else sets the replica count above zero. */
  scaler: z
    .object({
      kind: z.string(),
      name: z.string(),
      minReplicas: z.number(),
      /** `keda` also stands for an HPA that goes to zero by a metric of its own. */
      zeroBy: z.enum(['wakegate', 'keda', 'nobody']).optional(),
      /** The directions in which its owner has paused scaling. */
      paused: z.enum(['both', 'in', 'out']).optional(),
    })
    .optional(),
  /** All must pass for a pod to be used before the kubelet says so. Empty where that cannot be known. */
  probes: z.array(PROBE),
  /** In place of `probes` if one has a `protocol`, which the proxies of earlier releases would overlook. */
  extendedProbes: z.array(PROBE).optional(),
  /** Whether the kubelet may be made to probe a starting pod sooner. */
  mayBePrompted: z.boolean().optional(),
  problems: z.array(z.string()),
  /** Missing from the records of releases up to 0.3.0. */
  mode: z.enum(MODES).optional().catch(undefined),
  /** An earlier release rewired a route that a GitOps tool manages, and Wakegate goes on doing so. */
  keepsRewiring: z.boolean().optional(),
  /** The messages of the blockers in its traffic path, and the cause of each. While there is one, the app is kept awake. */
  obstacles: z.array(z.string()),
  causes: z.array(z.string()).optional(),
  /** A route is about to be wired, or the Service taken over, so not all of its traffic is seen yet. */
  isWiring: z.boolean(),
  /** Its mode is takeover, but Kubernetes still lists its pods, so only a share of its traffic is seen. */
  isPartlySeen: z.boolean().optional(),
  /** Every connection to its Service that was opened after this time has gone through a proxy. */
  seenSince: z.number().optional(),
  /** By uid, the objects that Wakegate leaves alone for now, since its edits to them were reverted. */
  pauses: z.record(z.string(), z.object({ reverts: z.number(), pausedUntil: z.number() })).optional(),
  isHandedOff: z.boolean().optional(),
});

/** One that goes without being cancelled means that the pods may have been told to stop. */
const DRAIN_MARK = z.object({
  id: z.string(),
  holdMs: z.number(),
  isCancelled: z.boolean(),
  /** The workload's generation, and the uids of its pods, when the drain began. */
  generation: z.number().optional(),
  pods: z.array(z.string()).optional(),
  /** The count that follows, if it is not 0. */
  replicas: z.number().optional(),
});

/** It belongs to the workload, so the records of all of its Services have the same. */
const SLEEP_RECORD = z.object({
  /** The count that its owner chose. 0 only for a workload with no Service. */
  replicas: z.number(),
  /** The other counts that are Wakegate's doing, as of this generation of the workload with this uid. Missing from 0.2.0. */
  scaled: z.array(z.number()).optional(),
  /** Whether `scaled` says whose a 0 is. Up to 0.3.0 it did so only for a workload with no Service. */
  tracksZero: z.boolean().optional(),
  generation: z.number().optional(),
  uid: z.string().optional(),
  /** The hash of its pod template at the latest sleep. */
  template: z.string().optional(),
  drain: DRAIN_MARK.optional(),
  /** The uid of a pod that could not grow back from standby. It gets no new request while another pod can. */
  replacedPod: z.string().optional(),
  /** From when a node autoscaler begins to add a node for its pod, until a pod is ready. */
  awaitsNode: z.boolean().optional(),
  /** Its turn in its exclusive-group is over, so the proxies hold its new requests. */
  isYielding: z.boolean().optional(),
  /** Its pod is failing to start, which the waiting page then says. */
  isFailing: z.boolean().optional(),
});

export type DrainMark = z.infer<typeof DRAIN_MARK>;
export type AppRecord = z.infer<typeof APP_RECORD>;
export type SleepRecord = z.infer<typeof SLEEP_RECORD>;
export type ProxyPort = z.infer<typeof PROXY_PORT>;

/** One app's ConfigMap. */
export interface Published extends KubeObject {
  /** Missing when it is damaged, or of a later format. */
  readonly app: AppRecord | undefined;
  readonly settings: ClusterSettings | undefined;
  readonly sleep: SleepRecord | undefined;
  /** The phases of the last wake that a request made. */
  readonly wake?: TimedWake | undefined;
  readonly wakeCause?: WakeCause | undefined;
  /** In milliseconds since the epoch. */
  readonly createdAt?: number | undefined;
  /** Only controllers read it. */
  readonly history: string | undefined;
  readonly isLaterFormat: boolean;
}

export type Records = Informer<ConfigMap, Published>;

export function recordInformer(connection: Connection, namespace: string): Records {
  const source = { kind: KINDS.ConfigMap, labelSelector: `${LABELS.holds}=app`, trim: readPublished };
  return new Informer(connection, source, [namespace]);
}

export function readPublished({ metadata, data = {} }: ConfigMap): Published {
  const app = data.version === RECORD_VERSION ? parseJson(APP_RECORD, data.app) : undefined;
  return {
    metadata: identityOf(metadata),
    app,
    settings: app?.annotations && readAccepted(app.annotations),
    sleep: parseJson(SLEEP_RECORD, data.sleep),
    wake: parseJson(TIMED_WAKE, data.wake),
    wakeCause: parseJson(WAKE_CAUSE, data.cause),
    createdAt: Date.parse(metadata.creationTimestamp ?? '') || undefined,
    history: data.history,
    isLaterFormat: Number(data.version) > Number(RECORD_VERSION),
  };
}

export function modeOf(app: AppRecord, settings: ClusterSettings): Mode {
  return app.mode ?? requestedMode(settings);
}

/** The Service that selects the app's pods, as `namespace/name`. */
export function backendKeyOf({ namespace, backend }: AppRecord): string {
  return `${namespace}/${backend}`;
}

/** Whether it is a workload with no Service, which only wakes with others. */
export function isWorker({ name }: Named): boolean {
  return workloadNamedBy(name) !== undefined;
}

export function workerKeysOf({ app, settings }: Published): string[] {
  return app && settings ? settings.wakeWith.filter(workloadNamedBy).map((name) => `${app.namespace}/${name}`) : [];
}

export function proxyPortsOf({ ports, ownPorts = [] }: AppRecord): ProxyPort[] {
  return [...ports, ...ownPorts];
}

export function neededOwnPorts({ ownPorts = [] }: AppRecord): z.infer<typeof OWN_PORT>[] {
  return ownPorts.filter(({ isSpare }) => !isSpare);
}

export function backendPortsOf(app: AppRecord): string[] {
  return [...new Set([...app.ports, ...neededOwnPorts(app)].map(({ backendPort }) => backendPort))];
}

/** Whether the owner of a ScaledObject has paused scaling in this direction. */
export function isPaused(scaler: AppRecord['scaler'], direction: 'in' | 'out'): boolean {
  return scaler?.paused === 'both' || scaler?.paused === direction;
}

/** Whether a drain mark stands that was not cancelled. */
export function isDraining(sleep: SleepRecord | undefined): boolean {
  return sleep?.drain?.isCancelled === false;
}

/** The count that a wake asks for. */
export function wakeReplicas({ app, settings, sleep }: Published): number {
  if ((sleep?.replicas ?? (app && isWorker(app) ? app.originalReplicas : undefined)) === 0) return 0;
  const usual = settings?.autoscale ? 1 : (sleep?.replicas ?? app?.originalReplicas ?? 1);
  return withinReach(
    app?.workload,
    Math.max(1, app?.scaler?.minReplicas ?? Math.max(usual, settings?.minReplicas ?? 0)),
  );
}
