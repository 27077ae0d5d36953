import { readFileSync, writeFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { termsIn } from '../../src/kubernetes/controller/detach/index.js';
import { firstPortIn } from '../../src/kubernetes/controller/traffic/port-pool.js';
import { asWritten, takeoverPatch } from '../../src/kubernetes/interception/selector.js';
import { readPublished } from '../../src/kubernetes/record.js';
import { restoreOf } from '../../src/kubernetes/restore-mark.js';
import { readRoute, restoringPatch } from '../../src/kubernetes/routes/route.js';
import { HISTORY, SleepPlanner, storeHistory } from '../../src/scaling/index.js';
import { ownAnnotations, readService } from '../../src/settings/cluster-settings.js';
import { mergePatch } from '../simulation/world/api-server.js';
import { ROOT, tempFolder } from '../support/wakegate.js';
import { localOffers, RELEASES, recorded, whileRunning, withdrawn } from './offers.js';

const at = (object, pointer) =>
  pointer
    .split('/')
    .slice(1)
    .reduce((inner, step) => inner[step.replaceAll('~1', '/')], object);

test('every key, flag, route, JSON field, metric and chart value of a release is still there', async () => {
  const offers = await localOffers(ROOT, tempFolder());
  expect(RELEASES).toContain('54376b4');
  for (const release of RELEASES) expect(withdrawn(release, 'offered.txt', offers), release).toEqual([]);
});

describe.each(RELEASES)('what %s stored', (release) => {
  const { configMaps, services, routes } = JSON.parse(recorded(release, 'objects.json'));
  const named = (name) => configMaps.find(({ metadata }) => metadata.name === name);

  test('its history file is taken up, and written back with all that it held', async () => {
    const folder = tempFolder();
    const { shop: stored } = JSON.parse(recorded(release, 'history.json')).apps;
    writeFileSync(`${folder}/wakegate-history.json`, recorded(release, 'history.json'));
    await whileRunning(ROOT, folder, { shop: { 'cooldown-period': 'auto' } }, () => undefined);
    const { shop } = JSON.parse(readFileSync(`${folder}/wakegate-history.json`, 'utf8')).apps;
    const { gaps, trust, bootMs, usage } = stored;
    expect([gaps.length, shop.savedAt > stored.savedAt]).toEqual([2, true]);
    expect(shop).toMatchObject({ gaps, trust, bootMs, usage: { since: usage.since, usedSeconds: usage.usedSeconds } });
  });

  test("its apps' ConfigMaps open whole", () => {
    const records = configMaps.filter(({ data }) => data.app);
    expect(records.length).toBeGreaterThan(3);
    for (const { metadata, data } of records) {
      const { app, sleep } = readPublished({ metadata, data });
      expect({ app, sleep }).toEqual({ app: JSON.parse(data.app), sleep: data.sleep && JSON.parse(data.sleep) });
    }
    const history = JSON.parse(named('app.shop.learner').data.history);
    const planner = new SleepPlanner(history.savedAt, HISTORY.parse(history));
    planner.observe({}, history.savedAt, { hadLoad: false, replicas: 0, savings: { replicas: 1 } });
    expect([history.gaps.length > 0, storeHistory(planner.history())]).toEqual([true, history]);
  });

  test('its next port and the terms of its release are read', () => {
    const [ports, released] = ['wakegate-ports', 'wakegate-released'].map(named);
    expect(firstPortIn(ports)).toBe(Number(ports.data.next));
    expect(termsIn({ uninstallMarks: { values: () => [released] } })).toEqual(JSON.parse(released.data.terms));
  });

  test('the annotations that it accepted are accepted, and its marks on Services are read', () => {
    const fronts = services.filter(({ metadata }) => metadata.labels?.['wakegate.dev/front-of']);
    expect(fronts.length).toBeGreaterThan(2);
    for (const front of fronts) {
      const { metadata, spec } = services.find(
        (one) => one.metadata.name === front.metadata.labels['wakegate.dev/front-of'],
      );
      expect(
        readService(ownAnnotations(metadata.annotations), asWritten({ metadata, spec }).spec).validationErrors,
      ).toBeUndefined();
      expect(restoreOf(undefined, front)).toEqual(JSON.parse(front.metadata.annotations['wakegate.dev/restore']));
    }
  });

  test.each(routes)('its mark on a $wired.kind leads back to the route as it was', ({ before, wired }) => {
    const patch = restoringPatch(readRoute(wired.kind, wired), { namespace: 'shop', name: 'shop' });
    const changes = patch.filter(({ op, path }) => op === 'replace' && path !== '/metadata/resourceVersion');
    expect(changes).toHaveLength(JSON.stringify(wired).split('shop-wakegate').length - 1);
    expect(changes.map(({ value }) => value)).toEqual(changes.map(({ path }) => at(before, path)));
    expect(patch.at(-1)).toEqual({ op: 'remove', path: '/metadata/annotations/wakegate.dev~1wired' });
  });
});

test('a Service that 329257e took over has its selector again, with the key, after one write', () => {
  const { services } = JSON.parse(recorded('329257e', 'objects.json'));
  const stored = services.find(({ metadata }) => metadata.name === 'taken');
  const migrated = mergePatch(stored, takeoverPatch(asWritten(stored), true));
  expect([stored.spec.selector, migrated.spec.selector]).toEqual([
    undefined,
    { app: 'taken', 'wakegate.dev/intercepted': 'true' },
  ]);
  expect(asWritten(migrated)).toMatchObject({
    isTakenOver: true,
    needsMigration: false,
    spec: { selector: { app: 'taken' } },
  });
});
