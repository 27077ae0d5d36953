import { createHash } from 'node:crypto';
import type { Named } from './api/objects.js';

export const LABELS = {
  /** On our ConfigMaps: what one holds. */
  holds: 'wakegate.dev/holds',
  /** On a front Service: the Service that it stands before. */
  frontOf: 'wakegate.dev/front-of',
  /** On our EndpointSlices: `proxies` or `pods`. */
  leadsTo: 'wakegate.dev/leads-to',
  serviceName: 'kubernetes.io/service-name',
  managedBy: 'endpointslice.kubernetes.io/managed-by',
};

export const SLICE_MANAGER = 'wakegate.dev';
export const CONTROLLER_NAME = 'wakegate-controller';
export const ADMIN_PORT_NAME = 'admin';
export const RELEASED_NAME = 'wakegate-released';

const SUFFIX = '-wakegate';
const LONGEST_NAME = 63;

export function frontName(service: string): string {
  if (service.length + SUFFIX.length <= LONGEST_NAME) return service + SUFFIX;
  const hash = createHash('sha256').update(service).digest('hex').slice(0, 8);
  return `${service.slice(0, LONGEST_NAME - SUFFIX.length - hash.length - 1)}-${hash}${SUFFIX}`;
}

/** Neither part can hold a dot, so no two apps share a name. */
export function recordName({ namespace, name }: Named): string {
  return `app.${namespace}.${name}`;
}
