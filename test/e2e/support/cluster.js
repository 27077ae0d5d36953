import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { inspect } from 'node:util';
import { call, sleep } from '../../support/client.js';
import { api, watch } from '../testbed/api.js';

export const ROOT = resolve(import.meta.dirname, '../../..');
export const STATE = process.env.WAKEGATE_TESTBED;
export const IS_REAL_NODE = process.env.WAKEGATE_NODE === 'real';

const KUBE_PROXY_METRICS_PORT = 10249;
const KUBE_PROXY_HAS_SYNCED = /^kubeproxy_sync_proxy_rules_last_timestamp_seconds{ip_family="IPv4"} [1-9]/m;

export const GROUPS = {
  v1: [
    'Namespace',
    'Node',
    'Service',
    'ConfigMap',
    'Secret',
    'Pod',
    'Event',
    'ResourceQuota',
    'LimitRange',
    'PersistentVolume',
    'PersistentVolumeClaim',
  ],
  'batch/v1': ['Job', 'CronJob'],
  'postgresql.cnpg.io/v1': ['Cluster', 'Backup'],
  'agents.x-k8s.io/v1beta1': ['Sandbox'],
  'acid.zalan.do/v1': ['postgresql'],
  'example.com/v1': ['ModelServer'],
  'policy/v1': ['PodDisruptionBudget'],
  'apps/v1': ['Deployment', 'StatefulSet'],
  'autoscaling/v2': ['HorizontalPodAutoscaler'],
  'coordination.k8s.io/v1': ['Lease'],
  'discovery.k8s.io/v1': ['EndpointSlice'],
  'networking.k8s.io/v1': ['Ingress', 'IngressClass', 'NetworkPolicy'],
  'gateway.networking.k8s.io/v1': ['HTTPRoute', 'GRPCRoute', 'TLSRoute', 'Gateway', 'GatewayClass', 'BackendTLSPolicy'],
  'traefik.io/v1alpha1': [
    'IngressRoute',
    'IngressRouteTCP',
    'IngressRouteUDP',
    'Middleware',
    'MiddlewareTCP',
    'ServersTransport',
    'ServersTransportTCP',
    'TLSOption',
    'TLSStore',
    'TraefikService',
  ],
  'gateway.networking.k8s.io/v1beta1': ['ReferenceGrant'],
  'networking.istio.io/v1beta1': ['VirtualService', 'DestinationRule'],
  'keda.sh/v1alpha1': ['ScaledObject'],
  'argoproj.io/v1alpha1': ['Rollout', 'Application', 'AppProject'],
};

export const apiVersionOf = (kind) => Object.keys(GROUPS).find((group) => GROUPS[group].includes(kind));
export const pluralOf = (kind) => `${kind.toLowerCase().replace(/cy$/, 'cie')}${/[sx]$/.test(kind) ? 'es' : 's'}`;

export function pathOf(kind, namespace, name = '') {
  const root = apiVersionOf(kind) === 'v1' ? '/api/v1' : `/apis/${apiVersionOf(kind)}`;
  return `${root}${namespace ? `/namespaces/${namespace}` : ''}/${pluralOf(kind)}${name && `/${name}`}`;
}

const unlessMissing = (error) => (error.status === 404 ? undefined : Promise.reject(error));
export const get = (kind, namespace, name) => api('GET', pathOf(kind, namespace, name)).catch(unlessMissing);
export const remove = (kind, namespace, name) => api('DELETE', pathOf(kind, namespace, name)).catch(unlessMissing);
export const patch = (kind, namespace, name, body) =>
  api('PATCH', pathOf(kind, namespace, name), body, `application/${Array.isArray(body) ? 'json' : 'merge'}-patch+json`);
export const list = async (kind, namespace, labels = '') =>
  (await api('GET', `${pathOf(kind, namespace)}?labelSelector=${labels}`)).items;
export const create = (kind, namespace, name, body = {}) =>
  api('POST', pathOf(kind, namespace), {
    apiVersion: apiVersionOf(kind),
    kind,
    ...body,
    metadata: { name, ...body.metadata },
  });

/** Each state that these objects have been in together, from the versions given until now. */
export async function statesSince(objects) {
  const changes = await Promise.all(
    objects.map(async ({ kind, metadata }, index) => {
      const path = pathOf(kind, metadata.namespace);
      const query = `fieldSelector=metadata.name=${metadata.name}&resourceVersion=${metadata.resourceVersion}`;
      const seen = [];
      for await (const { type, object } of watch(`${path}?${query}&timeoutSeconds=3`)) {
        if (type === 'ERROR') throw new Error(object.message);
        seen.push({ index, object });
      }
      return seen;
    }),
  );
  // One etcd numbers the writes of all kinds.
  const inOrder = changes.flat().sort((a, b) => a.object.metadata.resourceVersion - b.object.metadata.resourceVersion);
  const states = [objects];
  for (const { index, object } of inOrder) states.push(states.at(-1).with(index, object));
  return states;
}

export function run(program, args, input = '') {
  return new Promise((done, fail) => {
    const child = execFile(program, args, { cwd: ROOT, maxBuffer: 1 << 26 }, (error, stdout) =>
      error ? fail(error) : done(stdout),
    );
    child.stdin.on('error', () => {}).end(input);
  });
}

export const kubectl = (...args) => run('kubectl', args);
export const wakegate = (...args) => run(process.execPath, [`${ROOT}/dist/cli/main.js`, ...args]);

/** Resolves with the first value of `read` that `isRight` accepts. */
export async function eventually(read, isRight = (value) => Boolean(value), limitMs = 60_000) {
  const where = new Error();
  let last;
  for (const deadline = Date.now() + limitMs; Date.now() < deadline; await sleep(100)) {
    try {
      last = await read();
      if (isRight(last)) return last;
    } catch (error) {
      last = error.message;
    }
  }
  throw Object.assign(where, { message: `never came true: ${read} ${isRight}; last: ${inspect(last, { depth: 5 })}` });
}

export async function newNamespace() {
  const name = `t${randomBytes(4).toString('hex')}`;
  await create('Namespace', '', name);
  await eventually(() => api('GET', `/api/v1/namespaces/${name}/serviceaccounts/default`));
  return name;
}

/** Only the stand-in kubelet keeps the files behind `pid`, `net`, `log` and `kill`. */
export async function podsOf(namespace, labels) {
  return (await list('Pod', namespace, labels)).map(({ metadata, spec, status }) => {
    const folder = `${STATE}/pods/${metadata.uid}`;
    const pid = () => Number(readFileSync(`${folder}/pid`, 'utf8'));
    return {
      name: metadata.name,
      uid: metadata.uid,
      ip: status.podIP,
      node: spec.nodeName,
      isReady:
        !metadata.deletionTimestamp && status.conditions?.some((one) => one.type === 'Ready' && one.status === 'True'),
      pid,
      net: () => readFileSync(`${folder}/net`, 'utf8'),
      log: () => readFileSync(`${folder}/log`, 'utf8'),
      signal: (name) => process.kill(pid(), name),
      kill() {
        writeFileSync(`${folder}/stay-down`, '');
        process.kill(pid(), 'SIGKILL');
      },
      revive: () => rmSync(`${folder}/stay-down`, { force: true }),
      admin: async (path) => (await call(9090, path, { host: status.podIP, signal: AbortSignal.timeout(3000) })).text,
    };
  });
}

export const wakegatePods = (component) => podsOf('wakegate', `app.kubernetes.io/component=${component}`);

export async function leader() {
  const holder = async (pod) =>
    /^wakegate_controller_leading 1/m.test(await pod.admin('/metrics').catch(() => '')) ? pod : undefined;
  return eventually(async () => (await Promise.all((await wakegatePods('controller')).map(holder))).find(Boolean));
}

/** Waits for two ready pods of each kind, a leader, and no bypass. */
export async function healthy() {
  for (const component of ['proxy', 'controller']) {
    await eventually(
      () => wakegatePods(component),
      (pods) => pods.length === 2 && pods.every((pod) => pod.isReady),
      120_000,
    );
  }
  await eventually(
    async () => (await leader()).admin('/metrics'),
    (text) => /^wakegate_proxies_healthy 2/m.test(text) && /^wakegate_bypass_active 0/m.test(text),
  );
}

export async function scale(namespace, name, replicas) {
  await patch('Deployment', namespace, name, { spec: { replicas } });
}

export async function restart(namespace, name) {
  await patch('Deployment', namespace, name, {
    spec: { template: { metadata: { annotations: { restarted: String(Date.now()) } } } },
  });
  await kubectl('-n', namespace, 'rollout', 'status', `deployment/${name}`, '--timeout=120s');
}

/** Every call by Wakegate's pods, oldest first. */
export function auditLog() {
  return readFileSync(`${STATE}/audit.log`, 'utf8')
    .split('\n')
    .slice(0, -1)
    .map((line) => JSON.parse(line));
}

export const isWrite = ({ verb, requestURI }) =>
  !['get', 'list', 'watch'].includes(verb) && !requestURI.includes('dryRun');

function takeAway(program) {
  writeFileSync(`${STATE}/${program}.away`, '');
  process.kill(Number(readFileSync(`${STATE}/${program}.pid`, 'utf8')), 'SIGKILL');
}

const bringBack = (program) => rmSync(`${STATE}/${program}.away`);

/**
 * Kubernetes' own clients go and return with the API server. Left running, each of their watches would back off for a
 * random time of up to two minutes, into the tests that follow. In a real cluster the controller manager restarts too,
 * on losing its Lease. kube-proxy's rules stay in the kernel meanwhile.
 */
export async function withoutApiServer(during) {
  const clients = ['controller-manager', 'kube-proxy'];
  ['api', ...clients].forEach(takeAway);
  try {
    await during();
  } finally {
    bringBack('api');
    await eventually(() => kubectl('get', '--raw', '/readyz'));
    clients.forEach(bringBack);
    await eventually(async () => KUBE_PROXY_HAS_SYNCED.test((await call(KUBE_PROXY_METRICS_PORT, '/metrics')).text));
  }
}
