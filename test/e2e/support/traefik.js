import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { openSync } from 'node:fs';
import { call } from '../../support/client.js';
import { create, eventually, GROUPS, STATE } from './cluster.js';
import { installCrd } from './crds.js';

const PORT = 8000;
export const TRAEFIK_METRICS_PORT = 8002;
const GATEWAY_GROUP = 'gateway.networking.k8s.io';
/** A caller that the allow-list does not name. */
export const STRANGER = '127.0.0.2';

const unlessThere = (error) => error.status === 409 || Promise.reject(error);

/** Starts Traefik on loopback, with its three Kubernetes providers. Resolves with a function that stops it. */
export async function startTraefik(...flags) {
  const kinds = [...GROUPS['traefik.io/v1alpha1'], ...GROUPS[`${GATEWAY_GROUP}/v1`], 'ReferenceGrant'];
  // Upstream, all of Traefik's are in one file.
  const isRepeat = (kind) => process.env.WAKEGATE_TEST_CRDS && GROUPS['traefik.io/v1alpha1'].indexOf(kind) > 0;
  for (const kind of kinds) if (!isRepeat(kind)) await installCrd(kind);
  await create('GatewayClass', '', 'traefik', { spec: { controllerName: 'traefik.io/gateway-controller' } }).catch(
    unlessThere,
  );
  await create('IngressClass', '', 'traefik', { spec: { controller: 'traefik.io/ingress-controller' } }).catch(
    unlessThere,
  );
  const listener = { name: 'web', protocol: 'HTTP', port: PORT, allowedRoutes: { namespaces: { from: 'All' } } };
  await create('Gateway', 'default', 'web', { spec: { gatewayClassName: 'traefik', listeners: [listener] } }).catch(
    unlessThere,
  );
  const log = openSync(`${STATE}/traefik.log`, 'a');
  const child = spawn(
    'traefik',
    [
      '--global.checknewversion=false',
      '--global.sendanonymoususage=false',
      `--entrypoints.web.address=127.0.0.1:${PORT}`,
      '--entrypoints.web.transport.lifecycle.gracetimeout=1s',
      `--entrypoints.metrics.address=127.0.0.1:${TRAEFIK_METRICS_PORT}`,
      '--metrics.prometheus.entrypoint=metrics',
      // Other tests leave Ingresses behind whose default backend would catch every host.
      '--providers.kubernetesingress.ingressclass=traefik',
      '--providers.kubernetescrd',
      '--providers.kubernetesgateway',
      ...flags,
    ],
    { stdio: ['ignore', log, log] },
  );
  await eventually(() => call(PORT));
  return async () => {
    child.kill();
    await once(child, 'exit');
  };
}

/** For each kind, a route from this host to a Service's port 80. Nothing is left to a definition's defaults. */
export const ROUTES = {
  Ingress: (host, name) => ({
    ingressClassName: 'traefik',
    rules: [
      {
        host,
        http: { paths: [{ path: '/', pathType: 'Prefix', backend: { service: { name, port: { number: 80 } } } }] },
      },
    ],
  }),
  HTTPRoute: (host, name) => ({
    parentRefs: [{ group: GATEWAY_GROUP, kind: 'Gateway', namespace: 'default', name: 'web' }],
    hostnames: [host],
    rules: [
      {
        matches: [{ path: { type: 'PathPrefix', value: '/' } }],
        backendRefs: [{ group: '', kind: 'Service', name, port: 80, weight: 1 }],
      },
    ],
  }),
  IngressRoute: (host, name) => ({
    routes: [{ kind: 'Rule', match: `Host(\`${host}\`)`, services: [{ name, port: 80 }] }],
  }),
};

export const hostOf = (kind, namespace) => `${kind.toLowerCase()}.${namespace}.test`;

/** The app as a caller of this host sees it. */
export function through(kind, app) {
  const host = hostOf(kind, app.namespace);
  return {
    ...app,
    call: (path = '/', more = {}) =>
      app.call(path, { ...more, host: '127.0.0.1', port: PORT, headers: { ...more.headers, host } }),
  };
}

/** Adds a route to an app that is awake, and waits until it works. */
export async function expose(kind, app, metadata = {}) {
  await create(kind, app.namespace, 'web', { metadata, spec: ROUTES[kind](hostOf(kind, app.namespace), app.name) });
  return served(through(kind, app));
}

export async function served(caller) {
  await eventually(caller.call, ({ status }) => status === 200);
  return caller;
}

/** Makes an allow-list of one address. Resolves with the annotation that sets it on a Service. */
export async function allowList(namespace) {
  await create('Middleware', namespace, 'allow', { spec: { ipAllowList: { sourceRange: ['127.0.0.1/32'] } } });
  return { 'traefik.ingress.kubernetes.io/service.middlewares': `${namespace}-allow@kubernetescrd` };
}
