import { describe } from 'vitest';
import { annotationsOf, deployApp } from '../e2e/support/apps.js';
import { create, eventually, get, kubectl, patch, podsOf } from '../e2e/support/cluster.js';
import { test } from '../e2e/support/test.js';
import { call, sleep } from '../support/client.js';
import { blockedBy, COOLDOWN, deployWeb, nodeContainer, optIn } from './support/workloads.js';

describe.concurrent('an app that says that it is working is not stopped', () => {
  test('a job outlives its request by ten cooldowns, and the app then sleeps', async ({ namespace, expect }) => {
    const app = await deployWeb(namespace);
    const [{ ip }] = await podsOf(namespace, `app=${app.name}`);
    const endsAt = Date.now() + 35_000;
    await call(3000, '/?job=35000', { host: ip });
    await patch('Service', namespace, app.name, {
      metadata: { annotations: annotationsOf({ enabled: true, 'idle-path': '/idle', ...COOLDOWN }) },
    });
    await blockedBy(app, 'AppBusy', 'Normal');
    await sleep(endsAt - Date.now() - 500);
    expect(await app.replicas()).toBe(1);
    await app.asleep();
  });

  test('a check that gets no response keeps the app awake, until it is mended', async ({ namespace, expect }) => {
    const app = await deployApp(namespace, { 'idle-path': ':1/idle', 'min-replicas': 1, ...COOLDOWN });
    await app.awake();
    const annotate = (settings) =>
      patch('Service', namespace, app.name, { metadata: { annotations: annotationsOf(settings) } });
    await annotate({ 'min-replicas': 0 });
    await blockedBy(app, 'IdleCheckFailed');
    expect(await app.replicas()).toBe(1);
    await annotate({ 'idle-path': '/idle' });
    await app.asleep();
  });

  test('a worker with no Service is asked too', async ({ namespace, expect }) => {
    const script = `let status = 503; http.createServer(({ url }, response) => response.writeHead(url === '/finish' ? status = 200 : status).end()).listen(9000)`;
    const labels = { app: 'worker' };
    await create('Deployment', namespace, 'worker', {
      metadata: { annotations: annotationsOf({ 'idle-path': ':9000/idle' }) },
      spec: {
        selector: { matchLabels: labels },
        template: { metadata: { labels }, spec: { containers: [nodeContainer(script)] } },
      },
    });
    const web = await deployWeb(namespace);
    const { ip } = await eventually(async () => (await podsOf(namespace, 'app=worker')).find(({ isReady }) => isReady));
    await optIn(namespace);
    await web.asleep();
    await eventually(async () => (await kubectl('-n', namespace, 'get', 'events')).includes('AppBusy'));
    const replicas = async () => (await get('Deployment', namespace, 'worker')).spec.replicas;
    expect(await replicas()).toBe(1);
    await call(9000, '/finish', { host: ip });
    await eventually(replicas, (count) => count === 0);
  });
});
