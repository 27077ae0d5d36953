import { KINDS } from '../api/kinds.js';
import type { KubeObject } from '../api/objects.js';
import { rolloutServicesOf } from '../integrations/policies.js';
import type { Adapter, Reading } from './adapter.js';

// The kinds that have a replica count and a pod template where a Deployment has them.

/** A ReplicaSet's hash is a 32-bit number in these ten characters, and five random ones follow it. */
export const REPLICA_SET_SUFFIX = '-[4-9bcdf]{6,10}-[a-z0-9]{5}';
export const ORDINAL_SUFFIX = '-[0-9]+';

export const DEPLOYMENT: Adapter = {
  resource: KINDS.Deployment,
  field: ['spec', 'replicas'],
  podSuffix: REPLICA_SET_SUFFIX,
  read: ({ spec, status }: KubeObject & Reading) => ({ spec, status }),
  restart: (now) => ({
    spec: { template: { metadata: { annotations: { 'kubectl.kubernetes.io/restartedAt': now } } } },
  }),
};

export const STATEFUL_SET: Adapter = {
  ...DEPLOYMENT,
  resource: KINDS.StatefulSet,
  podSuffix: ORDINAL_SUFFIX,
  hasOrdinals: true,
};

export const ROLLOUT: Adapter = {
  ...DEPLOYMENT,
  resource: KINDS.Rollout,
  read: ({ spec, status }: KubeObject & Reading) => ({
    spec,
    status,
    templateOf: spec?.workloadRef?.kind === 'Deployment' ? spec.workloadRef.name : undefined,
    managedServices: rolloutServicesOf({ spec }),
  }),
  restart: (restartAt) => ({ spec: { restartAt }, by: 'Argo Rollouts' }),
};
