import { api } from '../testbed/api.js';
import { apiVersionOf, eventually, kubectl, list, pluralOf } from './cluster.js';

const UPSTREAM = ['HTTPRoute', 'VirtualService', 'ScaledObject'];
const DEFINITIONS = '/apis/apiextensions.k8s.io/v1/customresourcedefinitions';

/** The upstream definition if WAKEGATE_TEST_CRDS names a folder of them, or else one that takes anything. */
export async function installCrd(kind) {
  const [group, version] = apiVersionOf(kind).split('/');
  const plural = pluralOf(kind);
  const folder = process.env.WAKEGATE_TEST_CRDS;
  if (folder && UPSTREAM.includes(kind)) await kubectl('apply', '--server-side', '-f', `${folder}/${plural}.yaml`);
  else {
    const scale = { specReplicasPath: '.spec.replicas', statusReplicasPath: '.status.replicas' };
    const schema = { openAPIV3Schema: { type: 'object', 'x-kubernetes-preserve-unknown-fields': true } };
    const versions = [
      { name: version, served: true, storage: true, schema, subresources: kind === 'Rollout' ? { scale } : {} },
    ];
    await api('POST', DEFINITIONS, {
      metadata: { name: `${plural}.${group}`, annotations: { 'api-approved.kubernetes.io': 'unapproved, for tests' } },
      spec: { group, scope: 'Namespaced', names: { kind, plural }, versions },
    }).catch((error) => error.status === 409 || Promise.reject(error));
  }
  await eventually(() => list(kind, 'default'));
}
