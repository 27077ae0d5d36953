import { create, get, list, patch, pathOf, remove } from '../../e2e/support/cluster.js';
import { api } from '../../e2e/testbed/api.js';
import { sleep } from '../../support/client.js';

// Stand-ins for three operators. Each does only what Wakegate depends on.

const HASH_LABEL = 'agents.x-k8s.io/sandbox-name-hash';
const LIMIT_MS = 600_000;

const ownedBy = ({ apiVersion, kind, metadata: { name, uid } }) => [{ apiVersion, kind, name, uid, controller: true }];

async function reconcileSandbox(sandbox) {
  const {
    metadata: { namespace, name },
    spec,
  } = sandbox;
  const pod = await get('Pod', namespace, name);
  if (spec.operatingMode === 'Suspended') {
    if (pod && !pod.metadata.deletionTimestamp) await remove('Pod', namespace, name);
  } else if (!pod) {
    const labels = { ...spec.podTemplate.metadata.labels, [HASH_LABEL]: name };
    await create('Pod', namespace, name, {
      metadata: { labels, ownerReferences: ownedBy(sandbox) },
      spec: spec.podTemplate.spec,
    });
  }
  const isReady = pod?.status.conditions?.some(({ type, status }) => type === 'Ready' && status === 'True');
  const condition = { type: 'Ready', status: isReady ? 'True' : 'False', reason: 'Observed', message: '' };
  const status = {
    selector: `${HASH_LABEL}=${name}`,
    conditions: [{ ...condition, lastTransitionTime: sandbox.metadata.creationTimestamp }],
  };
  await api('PATCH', `${pathOf('Sandbox', namespace, name)}/status`, { status }, 'application/merge-patch+json');
}

/** `spec.made` is the spec of the workload that it makes. */
async function reconcileMade(kind, { metadata: { namespace, name }, spec }, replicas, ownerReferences) {
  const made = await get(kind, namespace, name);
  if (!made) await create(kind, namespace, name, { metadata: { ownerReferences }, spec: { ...spec.made, replicas } });
  else if (made.spec.replicas !== replicas) await patch(kind, namespace, name, { spec: { replicas } });
}

const OPERATORS = {
  Sandbox: reconcileSandbox,
  ModelServer: (one) => reconcileMade('Deployment', one, one.spec.replicas, ownedBy(one)),
  postgresql: (one) => reconcileMade('StatefulSet', one, one.spec.numberOfInstances, undefined),
};

/** Returns a function that stops them. */
export function startOperators() {
  let until = Date.now() + LIMIT_MS;
  const running = Object.entries(OPERATORS).map(async ([kind, reconcile]) => {
    for (; Date.now() < until; await sleep(200))
      // As in any controller, the next pass makes up for a failure.
      for (const one of await list(kind, '')) await reconcile(one).catch(({ message }) => console.log(message));
  });
  return () => {
    until = 0;
    return Promise.all(running);
  };
}
