import { createHash } from 'node:crypto';
import type { Named } from './api/objects.js';

export const LABELS = {
  /** On our ConfigMaps: what one holds. */
  holds: 'wakegate.dev/holds',
  /** On a front Service: the Service that it stands before. */
  frontOf: 'wakegate.dev/front-of',
  /** On the Service that selects the pods of one that is taken over, and so on its EndpointSlices: that Service. */
  podsOf: 'wakegate.dev/pods-of',
  /** On our EndpointSlices: `proxies` or `pods`. */
  routesTo: 'wakegate.dev/leads-to',
  /** On a pod, from just before it is shrunk until it has grown back. */
  standby: 'wakegate.dev/standby',
  serviceName: 'kubernetes.io/service-name',
  managedBy: 'endpointslice.kubernetes.io/managed-by',
};

/** In the selector of a Service that is taken over. No pod has this label. */
export const INTERCEPTED_KEY = 'wakegate.dev/intercepted';

/** On a front Service, while `wakegate sleep` waits. Each new value is a new wish. */
export const SLEEP_ANNOTATION = 'wakegate.dev/sleep-asked';
/** The same for `wakegate wake`. */
export const WAKE_ANNOTATION = 'wakegate.dev/wake-asked';
/** On any Service, followed by a random name: a command's question about the Service's namespace, and the leader's answer. */
export const QUESTION_PREFIX = 'question.wakegate.dev/';
export const ANSWER_PREFIX = 'answer.wakegate.dev/';
/** On the ConfigMap of the latest day's usage. Each new value has the leader bring it up to date. */
export const SAVE_ANNOTATION = 'wakegate.dev/save-asked';
export const DELETION_COST_ANNOTATION = 'controller.kubernetes.io/pod-deletion-cost';

/** On a starting pod. Nothing reads it: each change makes the kubelet run the pod's readiness probe. */
export const PROMPT_ANNOTATION = 'wakegate.dev/probe-asked';

export const SLICE_MANAGER = 'wakegate.dev';
export const CONTROLLER_NAME = 'wakegate-controller';
export const ADMIN_PORT_NAME = 'admin';
export const PORTS_NAME = 'wakegate-ports';
/** The chart's NetworkPolicy for the proxies whose ports the controller opens, and how the names of the controller's begin. */
export const GUARDED_POLICY = 'wakegate-proxy-guarded';
export const APPS_POLICY = 'wakegate-proxy-apps';
export const RELEASED_NAME = 'wakegate-released';

/** The first and the last port on which the proxies serve an app. Linux takes source ports from above these. */
export const PROXY_PORTS = [20_000, 32_767] as const;

const LONGEST_NAME = 63;

export function frontName(service: string): string {
  return withSuffix(service, '-wakegate');
}

export function podsServiceName(service: string): string {
  return withSuffix(service, '-wakegate-pods');
}

function withSuffix(service: string, suffix: string): string {
  if (service.length + suffix.length <= LONGEST_NAME) return service + suffix;
  const hash = createHash('sha256').update(service).digest('hex').slice(0, 8);
  return `${service.slice(0, LONGEST_NAME - suffix.length - hash.length - 1)}-${hash}${suffix}`;
}

/** A namespace can hold no dot, so no two apps share a name. */
export function recordName({ namespace, name }: Named): string {
  return `app.${namespace}.${name}`;
}
