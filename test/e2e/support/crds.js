import { api } from '../testbed/api.js';
import { apiVersionOf, eventually, kubectl, list, pluralOf } from './cluster.js';

const DEFINITIONS = '/apis/apiextensions.k8s.io/v1/customresourcedefinitions';
const HAVE_NO_UPSTREAM = ['Rollout', 'DestinationRule', 'Cluster', 'Backup', 'postgresql', 'ModelServer'];
/** Versions that are served beside the one that the tests use. */
const ALSO_SERVED = { ReferenceGrant: ['v1'] };

/** The upstream definition if WAKEGATE_TEST_CRDS names a folder of them, or else one that takes anything. */
export async function installCrd(kind) {
  const [group, version] = apiVersionOf(kind).split('/');
  const plural = pluralOf(kind);
  const folder = process.env.WAKEGATE_TEST_CRDS;
  if (folder && !HAVE_NO_UPSTREAM.includes(kind)) {
    await kubectl('apply', '--server-side', '-f', `${folder}/${group === 'traefik.io' ? 'traefik' : plural}.yaml`);
  } else {
    const scale = { specReplicasPath: '.spec.replicas', statusReplicasPath: '.status.replicas' };
    const schema = { openAPIV3Schema: { type: 'object', 'x-kubernetes-preserve-unknown-fields': true } };
    const subresources = ['Rollout', 'ModelServer'].includes(kind) ? { scale } : { status: {} };
    const versions = [version, ...(ALSO_SERVED[kind] ?? [])].map((name) => ({
      name,
      served: true,
      storage: name === version,
      schema,
      subresources,
    }));
    await api('POST', DEFINITIONS, {
      metadata: { name: `${plural}.${group}`, annotations: { 'api-approved.kubernetes.io': 'unapproved, for tests' } },
      spec: { group, scope: kind === 'GatewayClass' ? 'Cluster' : 'Namespaced', names: { kind, plural }, versions },
    }).catch((error) => error.status === 409 || Promise.reject(error));
  }
  await eventually(() => list(kind, ''));
}
