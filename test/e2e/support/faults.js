// Each fault runs under steady GETs and numbered POSTs. The tests judge what comes back, and the benchmark counts it.
import { sleep } from '../../support/client.js';
import { deployApp, isProxied, numberedLoad } from './apps.js';
import {
  auditLog,
  eventually,
  get,
  healthy,
  isWrite,
  leader,
  remove,
  run,
  wakegate,
  wakegatePods,
  withoutApiServer,
} from './cluster.js';
import { expose, startTraefik } from './traefik.js';

/** A caller gives up on a request that gets no answer, and tries anew, as an ingress does. */
const IMPATIENT = { timeoutMs: 1000 };

async function twoApps(namespace) {
  const busy = await deployApp(namespace, { 'cooldown-period': '4s' }, { name: 'busy' });
  const sleeper = await deployApp(namespace, { 'cooldown-period': '2s' }, { name: 'sleeper', replicas: 0 });
  await Promise.all([busy.fronted(), sleeper.fronted()]);
  await busy.call();
  await busy.awake();
  return { busy, sleeper };
}

const holder = async () => (await get('Lease', 'wakegate', 'wakegate-controller')).spec.holderIdentity;
const sleeps = async (app) => (await app.events()).filter((event) => event.includes('Sleeping')).length;
const lastFailureMs = ({ failed }, since) => Math.max(0, ...failed.map(({ sentAt }) => sentAt - since));

async function loseLeader(namespace, breakIt, mendIt) {
  const { busy, sleeper } = await twoApps(namespace);
  const load = numberedLoad(busy);
  const [old, oldHolder, brokenAt] = [await leader(), await holder(), Date.now()];
  breakIt(old);
  const wakeStatus = (await sleeper.call()).status;
  await eventually(holder, (now) => now !== oldHolder);
  const recoveryMs = Date.now() - brokenAt;
  await sleeper.asleep();
  // News for the old leader to act on, if it still thought that it led.
  await sleeper.annotate({ 'cooldown-period': '3s' });
  const mendedAt = new Date().toISOString();
  mendIt(old);
  await healthy();
  await sleep(3000);
  const isByOld = ({ user }) => user.extra?.['authentication.kubernetes.io/pod-name']?.[0] === old.name;
  const byOld = auditLog().filter(isByOld);
  if (byOld.length === 0) throw new Error("the audit log does not show the old leader's calls");
  const late = byOld.filter(
    (call) => isWrite(call) && call.requestReceivedTimestamp > mendedAt && call.responseStatus.code < 300,
  );
  return { ...(await load.verdict()), recoveryMs, wakeStatus, lateWrites: late.map(({ requestURI }) => requestURI) };
}

async function loseProxies(namespace, breakIt, mendIt) {
  const { busy, sleeper } = await twoApps(namespace);
  const proxies = await wakegatePods('proxy');
  const load = numberedLoad(busy, IMPATIENT);
  await sleep(1000);
  const brokenAt = Date.now();
  proxies.forEach(breakIt);
  let mendedAt = Number.POSITIVE_INFINITY;
  try {
    const isDirect = ({ status, text }) => status === 200 && !JSON.parse(text).via;
    const recoveryMs =
      (await eventually(() =>
        busy.call('/', { signal: AbortSignal.timeout(200) }).then((answer) => isDirect(answer) && Date.now()),
      )) - brokenAt;
    await sleeper.awake();
    await eventually(() => sleeper.call('/', { signal: AbortSignal.timeout(500) }), isDirect);
    const { state } = await busy.status();
    await sleep(1500);
    mendedAt = Date.now();
    proxies.forEach(mendIt);
    await eventually(
      () => busy.call(),
      ({ text }) => JSON.parse(text).via,
    );
    const returnMs = Date.now() - mendedAt;
    await sleeper.asleep();
    const verdict = await load.verdict();
    const failedOnReturn = verdict.failed.filter(({ sentAt }) => sentAt >= mendedAt);
    return { ...verdict, recoveryMs, returnMs, state, failedOnReturn };
  } finally {
    proxies.forEach(mendIt);
  }
}

const [kill, revive] = [(pod) => pod.kill(), (pod) => pod.revive()];
const [freeze, thaw] = [(pod) => pod.signal('SIGSTOP'), (pod) => pod.signal('SIGCONT')];

async function loseOneProxy(namespace, breakIt, mendIt) {
  const { busy, sleeper } = await twoApps(namespace);
  const load = numberedLoad(busy, IMPATIENT);
  const [victim] = await wakegatePods('proxy');
  const sleepsBefore = await sleeps(busy);
  await sleep(1000);
  const brokenAt = Date.now();
  breakIt(victim);
  try {
    await eventually(busy.frontAddresses, (addresses) => !addresses.includes(victim.ip));
    const leftOutMs = Date.now() - brokenAt;
    await sleep(3000);
    const wakeStatus = (await sleeper.call()).status;
    await sleep(6000);
    const verdict = await load.verdict();
    const sleeperReplicas = await sleeper.replicas();
    return {
      ...verdict,
      leftOutMs,
      recoveryMs: lastFailureMs(verdict, brokenAt),
      wakeStatus,
      sleeperReplicas,
      wrongSleeps: (await sleeps(busy)) - sleepsBefore,
    };
  } finally {
    mendIt(victim);
  }
}

export const FAULTS = {
  'leader killed': (namespace) => loseLeader(namespace, kill, revive),
  'leader frozen': (namespace) => loseLeader(namespace, freeze, thaw),
  'one proxy killed': (namespace) => loseOneProxy(namespace, kill, revive),
  'one proxy frozen': (namespace) => loseOneProxy(namespace, freeze, thaw),
  'all proxies killed': (namespace) => loseProxies(namespace, kill, revive),
  'all proxies frozen': (namespace) => loseProxies(namespace, freeze, thaw),

  async 'API server away'(namespace) {
    const { busy, sleeper } = await twoApps(namespace);
    const load = numberedLoad(busy);
    let held;
    let backAt = 0;
    await withoutApiServer(async () => {
      held = sleeper.call('/?id=held', { method: 'POST', body: 'x' });
      await sleep(30_000);
      backAt = Date.now();
    });
    const wakeStatus = (await held).status;
    const recoveryMs = Date.now() - backAt;
    await sleeper.asleep();
    return { ...(await load.verdict()), recoveryMs, wakeStatus, heldArrivals: sleeper.received() };
  },

  async 'a proxy out of reach'(namespace) {
    const { busy, sleeper: idle } = await twoApps(namespace);
    const load = numberedLoad(busy);
    await idle.annotate({ 'cooldown-period': '5s' });
    await idle.call();
    const [victim] = await wakegatePods('proxy');
    const controllers = (await wakegatePods('controller')).map(({ ip }) => ip).join(', ');
    const nft = (rules) => run('ip', ['netns', 'exec', victim.net(), 'nft', '-f', '-'], rules);
    await nft(
      `table ip cut {\n chain in {\n type filter hook input priority 0\n ip saddr { ${controllers} } tcp dport 9090 reject with tcp reset\n }\n}\n`,
    );
    const during = await sleep(12_000)
      .then(async () => ({ idleReplicas: await idle.replicas(), reason: (await idle.status()).reason }))
      .finally(() => nft('delete table ip cut\n'));
    const mendedAt = Date.now();
    await idle.asleep();
    return { ...(await load.verdict()), ...during, recoveryMs: Date.now() - mendedAt };
  },

  async release(namespace) {
    const { busy, sleeper } = await twoApps(namespace);
    const stopTraefik = await startTraefik();
    try {
      const caller = await expose('Ingress', busy);
      await eventually(caller.call, isProxied);
      const load = numberedLoad(caller);
      await eventually(
        () => get('Ingress', namespace, 'web'),
        ({ spec }) => JSON.stringify(spec).includes('busy-wakegate'),
      );
      await sleep(3000);
      const startedAt = Date.now();
      await wakegate('release');
      const recoveryMs = Date.now() - startedAt;
      await sleep(3000);
      const left = [await busy.front(), await sleeper.front()].filter(Boolean);
      const { spec } = await get('Ingress', namespace, 'web');
      return { ...(await load.verdict()), recoveryMs, left, spec, sleeperReplicas: await sleeper.replicas() };
    } finally {
      await stopTraefik();
      await remove('ConfigMap', 'wakegate', 'wakegate-released');
    }
  },
};
