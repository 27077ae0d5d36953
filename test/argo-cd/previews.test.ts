import { readFileSync } from 'node:fs';
import { beforeAll, describe, expect, test } from 'vitest';
import { parse } from 'yaml';
import { FLAWLESS, isProxied, numberedLoad } from '../e2e/support/apps.js';
import { auditLog, eventually, get, isWrite, list, patch, ROOT, remove, wakegate } from '../e2e/support/cluster.js';
import { helm } from '../real-node/support/install.js';
import { sleep } from '../support/client.js';
import { deployPreview } from './support/preview.js';

// One story, in order: each test goes on from the last.

const APPLIES = { 'client-side': [], 'server-side': ['ServerSideApply=true'] };
const AWAKE = 'api=1,redis=1,shop=2,worker=1';
const ASLEEP = 'api=0,redis=0,shop=0,worker=0';
const PASSED = { phase: 'Succeeded', hooks: ['migrate Succeeded', 'smoke Succeeded'] };
const GOOD = { sync: 'Synced', health: 'Healthy' };
const LONG = { timeout: 420_000 };
/** The rules are those that the manual gives. */
const { data: RULES } = parse(
  /```yaml\n( +kind: ConfigMap.*?)```/s.exec(readFileSync(`${ROOT}/docs/how-to/gitops.md`, 'utf8'))[1],
);

const previews = {};
const outcomesIn = async ({ name }) => JSON.parse(await wakegate('plan', '--json', name)).apps;
const eachApply = (title, run) =>
  describe.concurrent(title, () => {
    for (const apply of Object.keys(APPLIES))
      test(`under ${apply} apply`, LONG, ({ expect }) => run(previews[apply], expect));
  });

beforeAll(async () => {
  const deploy = async ([apply, options]) =>
    Object.assign(previews, { [apply]: await deployPreview(`pr-${apply}`, options) });
  await Promise.all(Object.entries(APPLIES).map(deploy));
}, LONG.timeout);

eachApply('without the rules, a preview stays awake, and the Event and a plan give them', async (preview, expect) => {
  expect(preview.firstSync).toMatchObject(PASSED);
  const hasRules = (text) => Object.entries(RULES).every(([key, value]) => text.includes(`${key}: "${value}"`));
  await eventually(preview.events, (events) => events.some(({ message }) => hasRules(message)), 180_000);
  await eventually(preview.counts, (counts) => counts === AWAKE, 120_000);
  await sleep(30_000);
  expect(await preview.counts()).toContain('shop=2');
  const planned = await outcomesIn(preview);
  expect(planned.map(({ outcome }) => outcome)).toEqual(Array(4).fill('awake'));
  expect(planned.at(-1).reason).toSatisfy(hasRules);
});

let ruledAt = '';
test('the two rules of the manual are added', async () => {
  await patch('ConfigMap', 'argocd', 'argocd-cm', { data: RULES });
  expect(Object.keys(RULES)).toHaveLength(2);
  await sleep(20_000);
  ruledAt = new Date().toISOString();
});

eachApply('with them it sleeps, stays Synced, and wakes on a request', async (preview, expect) => {
  await preview.asleep();
  const before = await preview.verdict();
  await sleep(30_000);
  expect([await preview.verdict(), await preview.counts()]).toEqual([{ ...before, ...GOOD }, ASLEEP]);
  expect((await outcomesIn(preview)).map(({ outcome }) => outcome)).toEqual(Array(4).fill('sleep'));
  expect(await preview.shop.call()).toSatisfy(isProxied);
  await eventually(preview.counts, (counts) => counts === AWAKE);
  await preview.asleep();
  expect(await preview.verdict()).toEqual({ ...before, ...GOOD });
});

eachApply('a push to it passes its hooks, asleep or under load, and loses no request', async (preview, expect) => {
  expect(await preview.push()).toMatchObject(PASSED);
  const load = numberedLoad(preview.shop, { callers: 2 });
  expect(await preview.push()).toMatchObject(PASSED);
  await sleep(12_000);
  expect(await load.verdict()).toMatchObject(FLAWLESS);
  expect(JSON.parse((await preview.shop.call()).text).version).toBe('3');
  await preview.asleep();
  expect(await preview.verdict()).toMatchObject(GOOD);
  const warnings = (await preview.events()).filter(
    ({ type, lastTimestamp }) => type === 'Warning' && lastTimestamp > ruledAt,
  );
  const routeWrites = auditLog().filter((call) => isWrite(call) && call.objectRef.resource === 'ingresses');
  expect([warnings.map(({ message }) => message), routeWrites]).toEqual([[], []]);
});

test('a sleeping Application is deleted, and nothing is woken for that', LONG, async () => {
  const preview = await deployPreview('pr-closed', []);
  await preview.asleep();
  const calls = auditLog().length;
  await remove('Application', 'argocd', preview.name);
  await eventually(
    () => list('ConfigMap', 'wakegate', 'wakegate.dev/holds=app'),
    (records) => !records.some(({ metadata }) => metadata.name.includes(preview.name)),
    120_000,
  );
  const scaled = auditLog()
    .slice(calls)
    .filter((call) => isWrite(call) && call.objectRef.subresource === 'scale');
  expect([scaled, await preview.counts(), await list('Service', preview.name)]).toEqual([[], '', []]);
});

test('removing Wakegate loses no request, and leaves both previews awake and Synced', LONG, async () => {
  const [busy, sleeping] = Object.values(previews).toReversed();
  const load = numberedLoad(busy.shop, { callers: 2, firstId: 1_000_000 });
  await eventually(() => load.answers.length > 20);
  expect(await sleeping.counts()).toBe(ASLEEP);
  await helm('uninstall', 'wakegate', '--wait');
  await sleep(5000);
  expect(await load.verdict()).toMatchObject(FLAWLESS);
  for (const preview of [busy, sleeping]) {
    const { spec } = await get('Service', preview.name, 'shop');
    expect([await preview.counts(), spec.selector, await preview.verdict()]).toMatchObject([
      AWAKE,
      { app: 'shop' },
      GOOD,
    ]);
    expect([Object.keys(spec.selector), (await preview.shop.call()).status]).toEqual([['app'], 200]);
  }
});
