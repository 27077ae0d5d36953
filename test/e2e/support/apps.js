import { readFileSync, writeFileSync } from 'node:fs';
import { Agent } from 'node:http';
import { call, sleep, steadyLoad } from '../../support/client.js';
import { create, eventually, get, list, patch, podsOf, ROOT, STATE, wakegatePods } from './cluster.js';

export const annotationsOf = (settings) =>
  Object.fromEntries(
    Object.entries(settings).map(([key, value]) => [`wakegate.dev/${key}`, value === null ? null : String(value)]),
  );

export function workloadSpec(label, replicas, env = {}, container = {}) {
  const app = {
    name: 'app',
    image: 'none',
    command: [process.execPath, `${ROOT}/test/fixtures/app.js`],
    env: Object.entries({ PORT: 3000, HOST: '::', ...env }).map(([name, value]) => ({ name, value: String(value) })),
    ports: [{ name: 'web', containerPort: 3000 }],
    readinessProbe: { httpGet: { path: '/ready', port: 'web' }, periodSeconds: 1, timeoutSeconds: 3 },
    ...container,
  };
  const labels = { app: label };
  return {
    replicas,
    selector: { matchLabels: labels },
    template: { metadata: { labels }, spec: { containers: [app] } },
  };
}

/** What an app needs to lose nothing in a rollout or a scale-down, behind any proxy. */
export const GRACEFUL = { env: { GRACEFUL: 1 }, container: { lifecycle: { preStop: { sleep: { seconds: 2 } } } } };

/** A workload, and an annotated Service before it. */
export async function deployApp(namespace, settings = {}, options = {}) {
  const {
    name = 'shop',
    kind = 'Deployment',
    replicas = 1,
    env = {},
    container = {},
    service = {},
    metadata = {},
  } = options;
  const { label = name.slice(0, 20) } = options;
  const record = `${STATE}/received.${namespace}.${name}`;
  writeFileSync(record, '');
  if (kind)
    await create(kind, namespace, label, {
      spec: workloadSpec(label, replicas, { RECORD: record, ...env }, container),
    });
  await create('Service', namespace, name, {
    metadata: {
      ...metadata,
      annotations: { ...metadata.annotations, ...annotationsOf({ enabled: true, ...settings }) },
    },
    spec: { selector: { app: label }, ports: [{ name: 'http', port: 80, targetPort: 'web' }], ...service },
  });
  const app = {
    namespace,
    name,
    ip: '',
    front: async () => (await list('Service', namespace, `wakegate.dev/front-of=${name}`))[0],
    call: (path = '/', more = {}) => call(80, path, { host: app.ip, signal: AbortSignal.timeout(90_000), ...more }),
    annotate: (changes) => patch('Service', namespace, name, { metadata: { annotations: annotationsOf(changes) } }),
    replicas: async () => (await get(kind ?? 'Deployment', namespace, label)).spec.replicas,
    pods: () => podsOf(namespace, `app=${label}`),
    received: () => readFileSync(record, 'utf8').split('\n').slice(0, -1),
    async status(controller = undefined) {
      const pod = controller ?? (await wakegatePods('controller')).find(({ isReady }) => isReady);
      return JSON.parse(await pod.admin(`/api/v1/apps/${namespace}/${name}`));
    },
    async events() {
      const own = (await list('Event', namespace)).filter(
        ({ involvedObject: on }) => on.kind === 'Service' && on.name === name,
      );
      return own.map(({ type, reason, message }) => `${type} ${reason}: ${message}`);
    },
    told: (pattern) =>
      eventually(
        async () => (await app.events()).join('\n'),
        (text) => pattern.test(text),
      ),
    async slices(of = undefined) {
      return list('EndpointSlice', namespace, `kubernetes.io/service-name=${of ?? (await app.front()).metadata.name}`);
    },
    async frontAddresses() {
      return (await app.slices())
        .flatMap(({ endpoints }) => endpoints ?? [])
        .map(({ addresses }) => addresses[0])
        .sort();
    },
    /** Waits until the front Service's cluster IP leads to both proxies. It wakes nothing. */
    async fronted() {
      app.ip = (await eventually(app.front)).spec.clusterIP;
      await eventually(app.frontAddresses, (addresses) => addresses.length >= 2);
      // kube-proxy writes its rules at most once a second.
      await sleep(1500);
      return app;
    },
    async awake() {
      await eventually(app.pods, (pods) => pods.length > 0 && pods.every(({ isReady }) => isReady));
      return app;
    },
    async asleep() {
      await eventually(
        async () => [await app.replicas(), (await app.pods()).length],
        ([count, pods]) => count + pods === 0,
      );
      return app;
    },
  };
  return app;
}

/** GETs and numbered POSTs, half of them on kept-alive connections. `hostOf` gives the address for each request. */
export function numberedLoad(app, { callers = 4, hostOf = () => app.ip, timeoutMs = 60_000, keepAlive = true } = {}) {
  const agent = new Agent({ keepAlive: true });
  const send = (id) => {
    const options = {
      host: hostOf(),
      agent: keepAlive && id % 4 < 2 ? agent : false,
      signal: AbortSignal.timeout(timeoutMs),
    };
    return app.call(`/?id=${id}&ms=40`, id % 2 ? { ...options, method: 'POST', body: 'x' } : options);
  };
  const load = steadyLoad(callers, send, 200_000);
  return {
    answers: load.answers,
    /** Stops, and compares what the app received with what the clients were told. */
    async verdict() {
      const failed = await load.failures();
      agent.destroy();
      const posts = app.received().filter((line) => line.startsWith('POST'));
      const arrived = new Set(posts);
      const invented = load.answers.filter(({ id, status }) => id % 2 && status === 200 && !arrived.has(`POST ${id}`));
      return {
        sent: load.answers.length,
        failed,
        repeatedPosts: posts.length - arrived.size,
        lostPosts: invented.length,
      };
    },
  };
}

export const ingressTo = (name, port = { name: 'http' }) => ({ spec: { defaultBackend: { service: { name, port } } } });

/** Stands in for an ingress controller: it follows an Ingress's default backend, a moment late. */
export async function followIngress(namespace, name) {
  const resolve = async () => {
    const backend = (await get('Ingress', namespace, name)).spec.defaultBackend.service.name;
    return (await get('Service', namespace, backend)).spec.clusterIP;
  };
  const follower = { ip: await resolve(), isStopped: false };
  void (async () => {
    for (let rounds = 0; rounds < 1000 && !follower.isStopped; rounds++) {
      await sleep(250);
      follower.ip = await resolve().catch(() => follower.ip);
    }
  })();
  return follower;
}
