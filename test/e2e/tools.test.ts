import { beforeAll, describe } from 'vitest';
import { sleep } from '../support/client.js';
import { deployApp, FLAWLESS, GRACEFUL, ingressTo, isProxied, numberedLoad } from './support/apps.js';
import { eventually, get, healthy, kubectl } from './support/cluster.js';
import { installCrd } from './support/crds.js';
import { helmApp } from './support/helm-app.js';
import { test } from './support/test.js';
import { served, startTraefik, through } from './support/traefik.js';

beforeAll(async () => {
  await healthy();
  await installCrd('ScaledObject');
  return startTraefik();
});

const SETTINGS = { 'cooldown-period': '3s', 'target-value': 2, 'max-replicas': 2, window: '2s' };

describe.concurrent("the user's tools", () => {
  for (const way of ['ingress', 'service']) {
    for (const replicas of [1, null]) {
      test(`helm upgrade and rollback work asleep, awake and scaled out (${way}, replicas: ${replicas})`, async ({
        namespace,
        expect,
      }) => {
        const app = await helmApp(namespace, { ...SETTINGS, 'traffic-autowire': way }, { ...GRACEFUL, replicas });
        const caller = await served(through('Ingress', app));
        const isInPath = async () =>
          way === 'service'
            ? (await get('Service', namespace, 'shop')).spec.selector['wakegate.dev/intercepted']
            : JSON.stringify((await get('Ingress', namespace, 'web')).spec).includes('shop-wakegate');
        let version = 1;
        const upgrade = () => app.upgrade({}, { env: { ...GRACEFUL.env, VERSION: ++version } });
        const deployTwice = async (reachState) => {
          for (const deploy of [upgrade, app.rollback]) {
            await reachState();
            await eventually(isInPath);
            // Our edit and the return of the field's ownership are two writes.
            await sleep(500);
            await deploy();
          }
        };
        await deployTwice(app.asleep);
        expect((await caller.call()).status).toBe(200);
        const light = numberedLoad(caller, { callers: 1 });
        await deployTwice(app.awake);
        const heavy = numberedLoad(caller, { callers: 6, firstId: 1e6 });
        await deployTwice(() => eventually(app.replicas, (count) => count === 2));
        await eventually(isInPath);
        await eventually(caller.call, isProxied);
        expect([await light.verdict(), await heavy.verdict()]).toMatchObject([FLAWLESS, FLAWLESS]);
        expect((await app.events()).join()).not.toMatch(/Argo CD|go around/);
      });
    }
  }

  test('Helm still owns a wired backend, and can take it out', async ({ namespace, expect }) => {
    const spec = { ...ingressTo('shop').spec, ingressClassName: 'none' };
    const app = await helmApp(namespace, {}, { ingress: { kind: 'Ingress', metadata: { name: 'web' }, spec } });
    await app.told(/now goes through Wakegate/);
    await app.upgrade({}, { ingress: undefined });
    expect((await get('Ingress', namespace, 'web')).spec).not.toHaveProperty('defaultBackend');
  });

  test('the controller may change nothing of a workload but its count and its field owners', async ({
    namespace,
    expect,
  }) => {
    await deployApp(namespace, {}, { replicas: 0 });
    const asController = ['--as=system:serviceaccount:wakegate:wakegate-controller', '-n', namespace];
    for (const change of [
      { spec: { template: { spec: { serviceAccountName: 'admin' } } } },
      { metadata: { labels: { a: 'b' } } },
    ]) {
      await expect(
        kubectl(...asController, 'patch', 'deployment', 'shop', '-p', JSON.stringify(change)),
      ).rejects.toThrow(/may change only the managedFields/);
    }
  });
});
