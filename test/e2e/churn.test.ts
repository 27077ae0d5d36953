import fc from 'fast-check';
import { beforeAll, expect } from 'vitest';
import { sleep, steadyLoad } from '../support/client.js';
import { FLAWLESS, GRACEFUL, isProxied, numberedLoad } from './support/apps.js';
import { eventually, get, healthy, restart, scale } from './support/cluster.js';
import { helmApp } from './support/helm-app.js';
import { openSession, sicken } from './support/sessions.js';
import { test } from './support/test.js';
import { allowList, expose, STRANGER, served, startTraefik, through } from './support/traefik.js';

const SEED = Number(process.env.WAKEGATE_TEST_SEED ?? 11);
const STEPS = [
  'sleep',
  'sleep',
  'sleep',
  'deploy',
  'deploy',
  'rollback',
  'way',
  'way',
  'way',
  'controllers',
  'sickness',
];

beforeAll(async () => {
  await healthy();
  return startTraefik();
});

test(`churn with seed ${SEED}: no request is lost, doubled, or let past the allow-list`, { timeout: 420_000 }, async ({
  namespace,
}) => {
  const metadata = { annotations: await allowList(namespace) };
  const app = await helmApp(
    namespace,
    { 'cooldown-period': '2s', affinity: 'cookie' },
    { ...GRACEFUL, metadata, replicas: null },
  );
  await scale(namespace, 'shop', 2);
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
  /** The app's two pods, once a deploy is over and the route is wired again. */
  const steadyPods = () =>
    eventually(
      async () => ({
        answers: await Promise.all(Array.from({ length: 10 }, () => byIngress.call())),
        pods: await app.pods(),
      }),
      ({ answers, pods }) => answers.every(isProxied) && pods.length === 2 && pods.every(({ isReady }) => isReady),
    ).then(({ pods }) => pods);
  /** Sessions keep their pods meanwhile. Those of a sick pod only have to be served. */
  const withSessions = async (action, isOneSick = false) => {
    const [first] = await steadyPods();
    const sessions = await Promise.all(Array.from({ length: 8 }, () => openSession(byIngress)));
    if (isOneSick) await sicken(first, 'closes');
    const load = steadyLoad(
      2,
      async (id) => {
        const { home, visit } = sessions[id % sessions.length];
        const host = await visit('/?ms=20');
        const isRight = isOneSick && home === first.name ? typeof host === 'string' : host === home;
        return { status: isRight ? 200 : `${home} became ${host}` };
      },
      200_000,
    );
    await action();
    expect(await load.failures()).toEqual([]);
    if (isOneSick) await sicken(first, 'not');
  };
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
          return state.way === 'service' ? own.spec.selector['wakegate.dev/intercepted'] && !isWired : isWired && !pods;
        },
      );
    },
    controllers: () => withSessions(() => restart('wakegate', 'wakegate-controller')),
    // The callers come after this one, since a POST that meets a closed connection is rightly lost.
    sickness: () => undefined,
  };

  let sent = 0;
  for (const [round, step] of steps.entries()) {
    if (step === 'sleep') await (pausesMs[round] < 2250 ? app.stopping() : app.asleep());
    if (step === 'sickness') await withSessions(() => app.told(/is ejected: it keeps closing/), true);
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
