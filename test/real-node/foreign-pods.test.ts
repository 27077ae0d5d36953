import { describe } from 'vitest';
import { deployApp, workloadSpec } from '../e2e/support/apps.js';
import { create, eventually, healthy, list, scale, wakegatePods } from '../e2e/support/cluster.js';
import { test } from '../e2e/support/test.js';
import { expose } from '../e2e/support/traefik.js';
import { sleep } from '../support/client.js';
import { COOLDOWN, startJob, UNTIL_STOPPED } from './support/workloads.js';

const BY_NUMBER = { service: { ports: [{ name: 'http', port: 80, targetPort: 3000 }] } };
const IMPOSTOR = 'http.createServer((_, response) => response.writeHead(418).end()).listen(3000)';

/** An app behind Traefik that has gone to sleep. */
async function sleeper(namespace, settings = {}, options = {}) {
  const app = await (await deployApp(namespace, { ...COOLDOWN, ...settings }, options)).awake();
  const caller = await expose('Ingress', await app.fronted());
  await app.asleep();
  return { app, caller };
}

/** The name is as close to a replica's as a Job's can be. */
async function migrate(app, script = UNTIL_STOPPED) {
  const pod = await startJob(app.namespace, 'shop-db', script, { app: 'shop' });
  await eventually(
    async () => JSON.stringify(await list('EndpointSlice', app.namespace)),
    (slices) => slices.includes(pod.uid),
  );
  return pod;
}

const stopped = (component) =>
  scale('wakegate', `wakegate-${component}`, 0).then(() =>
    eventually(
      () => wakegatePods(component),
      (pods) => pods.length === 0,
    ),
  );

describe.concurrent("a Job's pod with the app's labels is no replica", () => {
  test('without the named port: its Service leads to the proxies for all of a slow wake', async ({
    namespace,
    expect,
  }) => {
    const app = await (await deployApp(namespace, COOLDOWN, { replicas: 0, env: { BOOT_MS: 22_000 } })).fronted();
    await migrate(app);
    await sleep(6000);
    const caller = await app.direct();
    // The safety net of an app that is ready goes 10 s after its last caller.
    const answers = await Promise.all([caller.call(), sleep(15_000).then(() => caller.call())]);
    expect(answers.map(({ status }) => status)).toEqual([200, 200]);
  });

  for (const [way, settings, reach] of [
    ['its route', {}, ({ caller }) => caller],
    ['its own Service', {}, ({ app }) => app.direct()],
    ['its Service, taken over', { 'traffic-autowire': 'service' }, ({ caller }) => caller],
  ]) {
    test(`without the named port: a request by ${way} wakes the app`, async ({ namespace, expect }) => {
      const asleep = await sleeper(namespace, settings);
      await migrate(asleep.app);
      // Time for Traefik, kube-proxy and the proxies' checks to act on the pod.
      await sleep(6000);
      expect(await asleep.app.status()).toMatchObject({ state: 'asleep', replicas: { ready: 0 } });
      expect((await (await reach(asleep)).call()).status).toBe(200);
      await asleep.app.stopping();
    });
  }

  for (const [what, script] of Object.entries({ 'refuses connections': UNTIL_STOPPED, answers: IMPOSTOR })) {
    test(`with a numbered port, on which it ${what}: it gets no request`, async ({ namespace, expect }) => {
      const { app, caller } = await sleeper(namespace, {}, BY_NUMBER);
      await migrate(app, script);
      await app.told(/Warning.*also selects the pod shop-db-\w+ of the Job shop-db/);
      await sleep(6000);
      expect(await app.status()).toMatchObject({ state: 'asleep', replicas: { ready: 0 } });
      const answers = await Promise.all(Array.from({ length: 20 }, () => caller.call()));
      expect(new Set(answers.map(({ status }) => status))).toEqual(new Set([200]));
      await app.stopping();
    });
  }

  test("another Deployment's pods keep their share of the traffic", async ({ namespace, expect }) => {
    const spec = workloadSpec('shop', 1, { VERSION: 'canary' });
    for (const labels of [spec.selector.matchLabels, spec.template.metadata.labels]) labels.track = 'canary';
    await create('Deployment', namespace, 'canary', { spec });
    const app = await (await deployApp(namespace, { workload: 'shop' })).fronted();
    const versions = new Set();
    await eventually(async () => versions.add(JSON.parse((await app.call()).text).version).size === 2);
    // A slow start is a problem too, until the tick after its end.
    await expect.poll(async () => (await app.status()).problem).toBeUndefined();
  });
});

describe('nor while a part of Wakegate is away', () => {
  test('with no controller the app wakes, and with no proxy only its own pods get the traffic', async ({
    namespace,
    otherNamespace,
    expect,
    onTestFinished,
  }) => {
    onTestFinished(async () => {
      for (const component of ['proxy', 'controller']) await scale('wakegate', `wakegate-${component}`, 2);
      await healthy();
    });
    const [named, numbered] = await Promise.all([sleeper(namespace), sleeper(otherNamespace, {}, BY_NUMBER)]);
    await stopped('controller');
    const [, impostor] = await Promise.all([migrate(named.app), migrate(numbered.app, IMPOSTOR)]);
    await sleep(4000);
    expect((await named.caller.call()).status).toBe(200);

    await scale('wakegate', 'wakegate-controller', 2);
    await numbered.app.told(/also selects the pod/);
    await scale('wakegate', 'wakegate-proxy', 0);
    const [own] = await eventually(
      async () => (await numbered.app.pods()).filter(({ uid, isReady }) => isReady && uid !== impostor.uid),
      (pods) => pods.length === 1,
    );
    await eventually(numbered.app.frontAddresses, (addresses) => addresses.join() === own.ip);
  });
});
