import fc from 'fast-check';
import { beforeAll, expect } from 'vitest';
import { sleep, steadyLoad } from '../support/client.js';
import { FLAWLESS, GRACEFUL, numberedLoad } from './support/apps.js';
import { eventually, get, healthy, restart } from './support/cluster.js';
import { helmApp } from './support/helm-app.js';
import { test } from './support/test.js';
import { allowList, expose, STRANGER, served, startTraefik, through } from './support/traefik.js';

const SEED = Number(process.env.WAKEGATE_TEST_SEED ?? 11);
const STEPS = ['sleep', 'sleep', 'sleep', 'deploy', 'deploy', 'rollback', 'way', 'way', 'way', 'controllers'];

beforeAll(async () => {
  await healthy();
  return startTraefik();
});

test(`churn with seed ${SEED}: no request is lost, doubled, or let past the allow-list`, { timeout: 420_000 }, async ({
  namespace,
}) => {
  const metadata = { annotations: await allowList(namespace) };
  const app = await helmApp(namespace, { 'cooldown-period': '2s' }, { ...GRACEFUL, metadata, replicas: null });
  const byIngress = await served(through('Ingress', app));
  const callers = [
    byIngress,
    await expose('HTTPRoute', app),
    await expose('IngressRoute', app),
    await served(await app.direct()),
  ];
  const intruders = steadyLoad(1, () => sleep(50).then(() => byIngress.call('/', { localAddress: STRANGER })), 420_000);

  const order = fc.shuffledSubarray(STEPS, { minLength: STEPS.length });
  const companies = fc.shuffledSubarray(callers, { minLength: 1 });
  const pauses = fc.array(fc.integer({ min: 500, max: 4000 }), { minLength: STEPS.length, maxLength: STEPS.length });
  const [[steps, pausesMs]] = fc.sample(fc.tuple(order, pauses), { seed: SEED, numRuns: 1, unbiased: true });
  const calling = fc.sample(companies, { seed: SEED, numRuns: STEPS.length, unbiased: true });
  const state = { way: 'ingress,httproute', version: 1 };
  const upgrade = () =>
    app.upgrade({ 'traffic-autowire': state.way }, { env: { ...GRACEFUL.env, VERSION: state.version } });
  const actions = {
    // The callers come at the moment that the count goes to zero, or some time into the sleep.
    sleep: () => undefined,
    deploy: () => upgrade(state.version++),
    rollback: () =>
      upgrade(state.version++)
        .then(() => sleep(1000))
        .then(app.rollback),
    async way() {
      state.way = state.way === 'service' ? 'ingress,httproute' : 'service';
      await upgrade();
      await eventually(
        () =>
          Promise.all([
            get('Service', namespace, 'shop'),
            get('Ingress', namespace, 'web'),
            get('Service', namespace, 'shop-wakegate-pods'),
          ]),
        ([own, route, pods]) => {
          const isWired = JSON.stringify(route.spec).includes('shop-wakegate');
          return state.way === 'service' ? !own.spec.selector && !isWired : isWired && !pods;
        },
      );
    },
    controllers: () => restart('wakegate', 'wakegate-controller'),
  };

  let sent = 0;
  for (const [round, step] of steps.entries()) {
    if (step === 'sleep') await (pausesMs[round] < 2250 ? app.stopping() : app.asleep());
    const loads = calling[round].map((caller, index) =>
      numberedLoad(caller, { callers: 2, firstId: (round * callers.length + index) * 1e6 }),
    );
    await actions[step]();
    await sleep(pausesMs[round]);
    for (const load of loads) {
      const verdict = await load.verdict();
      expect(verdict, `round ${round} of ${steps}`).toMatchObject(FLAWLESS);
      sent += verdict.sent;
    }
  }
  expect(sent).toBeGreaterThan(500);
  expect(new Set((await intruders.stop()).map(({ status }) => status))).toEqual(new Set([403]));
  await healthy();
});
