// Runs a release, in the test bed and by itself, and keeps what it offers and what it writes.
import { copyFileSync, mkdtempSync, writeFileSync } from 'node:fs';
import { deployApp, ingressTo } from '../e2e/support/apps.js';
import { create, eventually, get, list, run, STATE } from '../e2e/support/cluster.js';
import { installCrd } from '../e2e/support/crds.js';
import { installRelease, rootOf } from '../e2e/support/install.js';
import { sleep } from '../support/client.js';
import { clusterOffers } from './cluster-offers.js';
import { localOffers, whileRunning } from './offers.js';

const [release] = process.argv.slice(2);
const root = rootOf(release);
const target = `${import.meta.dirname}/${release}`;
const writeList = (name, lines) => writeFileSync(`${target}/${name}`, `${[...new Set(lines)].sort().join('\n')}\n`);
const AUTO = { 'cooldown-period': 'auto', 'replica-cost-per-hour': 0.5 };
/** Longer than the shortest gap that `auto` learns. */
const GAP_MS = 35_000;

async function visitThrice(visit) {
  for (let visits = 0; visits < 3; visits++) await sleep(visits && GAP_MS).then(visit);
  await sleep(2000);
}

async function recordLocal() {
  writeList('offered.txt', await localOffers(root, mkdtempSync(`${STATE}/offers-`)));
  const folder = mkdtempSync(`${STATE}/history-`);
  await whileRunning(root, folder, { shop: AUTO }, ({ visit }) => visitThrice(() => visit('shop')));
  copyFileSync(`${folder}/wakegate-history.json`, `${target}/history.json`);
}

async function recordCluster() {
  const namespace = 'shop';
  await Promise.all(['HTTPRoute', 'GRPCRoute', 'VirtualService'].map(installCrd));
  await installRelease(release);
  await create('Namespace', '', namespace);
  const action = '{"type":"forward","forwardConfig":{"targetGroups":[{"serviceName":"shop","servicePort":"80"}]}}';
  const gateway = { spec: { rules: [{ backendRefs: [{ name: 'shop', port: 80 }] }] } };
  const routes = {
    Ingress: { metadata: { annotations: { 'alb.ingress.kubernetes.io/actions.split': action } }, ...ingressTo('shop') },
    HTTPRoute: gateway,
    GRPCRoute: gateway,
    VirtualService: { spec: { hosts: ['shop.test'], http: [{ route: [{ destination: { host: 'shop.shop.svc' } }] }] } },
  };
  const before = await Promise.all(Object.entries(routes).map(([kind, body]) => create(kind, namespace, 'web', body)));
  const scaleTargetRef = { apiVersion: 'apps/v1', kind: 'Deployment', name: 'shop' };
  await create('HorizontalPodAutoscaler', namespace, 'cpu', {
    spec: { scaleTargetRef, minReplicas: 2, maxReplicas: 3 },
  });
  const shop = await deployApp(namespace, { 'cooldown-period': '2s', hosts: 'shop.test' }, { replicas: 2 });
  await create('Service', namespace, 'pods', {
    spec: { selector: { app: 'api' }, ports: [{ port: 80, targetPort: 'web' }] },
  });
  const ownEndpoints = { 'traffic-autowire': 'service', 'backend-service': 'pods', 'target-value': 5 };
  await deployApp(namespace, ownEndpoints, { name: 'api', service: { selector: undefined } });
  await deployApp(namespace, { 'traffic-autowire': 'service' }, { name: 'taken' });
  const learner = await (await deployApp(namespace, AUTO, { name: 'learner' })).fronted();
  writeList('offered-in-cluster.txt', await clusterOffers(root, namespace));
  await visitThrice(learner.call);
  // History is stored once the app sleeps.
  await learner.annotate({ 'cooldown-period': '2s' });
  await Promise.all([shop.asleep(), learner.asleep()]);
  await eventually(async () => (await get('ConfigMap', 'wakegate', 'app.shop.learner')).data.history);

  const configMaps = (await list('ConfigMap', 'wakegate')).filter(({ data }) => data.version);
  const services = await list('Service', namespace);
  const wired = await Promise.all(Object.keys(routes).map((kind) => get(kind, namespace, 'web')));
  await run(process.execPath, [`${root}/dist/cli/main.js`, 'release', '--settle', '1s', '--wake-timeout', '20s']);
  configMaps.push(await get('ConfigMap', 'wakegate', 'wakegate-released'));
  const objects = {
    configMaps,
    services,
    routes: wired.map((route, index) => ({ before: before[index], wired: route })),
  };
  const text = JSON.stringify(objects, (key, value) => (key === 'managedFields' ? undefined : value), 2);
  writeFileSync(`${target}/objects.json`, text);
}

await Promise.all([recordLocal(), recordCluster()]);
console.log(`recorded in test/releases/${release}`);
