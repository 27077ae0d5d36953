import { deployApp } from '../../e2e/support/apps.js';
import { create, eventually, get, healthy, kubectl, ROOT, run, wakegatePods } from '../../e2e/support/cluster.js';
import { call, sleep } from '../../support/client.js';

export const COMPONENTS = ['proxy', 'controller'];
const HOSTNAME = 'kubernetes.io/hostname';
/** A lost node is marked NotReady after about 50 s. Kubernetes' own eviction would take 300 s more. */
export const RECOVERY_LIMIT_MS = 200_000;

/** Runs an action of test/e2e/testbed/worker on the node with this name. */
export const worker = (action, node) => run(`${ROOT}/test/e2e/testbed/worker`, [action, node.replace('worker', '')]);
export const uncordon = (node) => kubectl('uncordon', node);

/** Pod specs. The first node is never lost. */
export const ON_FIRST_NODE = { nodeSelector: { [HOSTNAME]: 'node' }, tolerations: [{ operator: 'Exists' }] };
export const preferring = (node) => ({
  affinity: {
    nodeAffinity: {
      preferredDuringSchedulingIgnoredDuringExecution: [
        { weight: 100, preference: { matchExpressions: [{ key: HOSTNAME, operator: 'In', values: [node] }] } },
      ],
    },
  },
});
export const spreading = (app) => ({
  topologySpreadConstraints: [
    {
      topologyKey: HOSTNAME,
      maxSkew: 1,
      whenUnsatisfiable: 'DoNotSchedule',
      nodeTaintsPolicy: 'Honor',
      labelSelector: { matchLabels: { app } },
    },
  ],
});

export const addBudget = ({ namespace, name }, spec) =>
  create('PodDisruptionBudget', namespace, name, { spec: { selector: { matchLabels: { app: name } }, ...spec } });

/** The nodes of a component's ready pods. */
export const nodesOf = async (component) =>
  [...new Set((await wakegatePods(component)).filter(({ isReady }) => isReady).map(({ node }) => node))].sort();

export async function spreadOut() {
  for (const component of COMPONENTS)
    await eventually(
      () => nodesOf(component),
      (nodes) => nodes.length === 2,
      RECOVERY_LIMIT_MS,
    );
}

export const settled = () => spreadOut().then(healthy);

/** Resolves with the time at which the node was seen NotReady. */
export async function notReady(node) {
  const isReady = ({ status }) => status.conditions.some((one) => one.type === 'Ready' && one.status === 'True');
  await eventually(async () => !isReady(await get('Node', '', node)), undefined, RECOVERY_LIMIT_MS);
  return Date.now();
}

/** An app that runs, and that Wakegate knows nothing of. */
export async function deployPlain(namespace, options) {
  const app = await (await deployApp(namespace, { enabled: null }, options)).awake();
  app.ip = await app.ownIp();
  await eventually(app.call);
  return app;
}

/**
 * Sends ten requests a second, each on a new connection, whether or not the earlier ones have ended. Callers that wait
 * would hide an outage behind one slow request.
 */
export function probe({ ip: host }, { timeoutMs = 3000, limitMs = 600_000 } = {}) {
  const results = [];
  const ended = [];
  let isStopped = false;
  const sending = (async () => {
    for (const end = Date.now() + limitMs; !isStopped && Date.now() < end; await sleep(100)) {
      const result = { sentAt: Date.now() };
      results.push(result);
      const response = call(80, '/', { host, agent: false, signal: AbortSignal.timeout(timeoutMs) });
      ended.push(response.catch(() => ({ status: 0 })).then(({ status }) => Object.assign(result, { status })));
    }
  })();
  return {
    /** Resolves once the last fifty requests have been served. */
    async recovered() {
      const since = results.length;
      const isServed = () => {
        const latest = results.slice(since).filter(({ sentAt }) => sentAt < Date.now() - timeoutMs);
        return latest.length >= 50 && latest.slice(-50).every(({ status }) => status === 200);
      };
      await eventually(isServed, undefined, RECOVERY_LIMIT_MS);
    },
    /** `failingMs` runs from `since` to the last request that failed. */
    async stop(since) {
      isStopped = true;
      await sending;
      const failed = (await Promise.all(ended)).filter(({ status, sentAt }) => status !== 200 && sentAt >= since);
      return { failed: failed.length, failingMs: Math.max(0, ...failed.map(({ sentAt }) => sentAt - since)) };
    },
  };
}
