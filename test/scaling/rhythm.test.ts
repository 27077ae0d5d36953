import fc from 'fast-check';
import { expect, test } from 'vitest';
import { HISTORY, SleepPlanner, storeHistory } from '../../src/scaling/index.js';
import { SimulatedApp } from '../../src/simulate/simulated-app.js';
import { settingsOf } from '../support/proxy.js';

const [MINUTE, DAY] = [60_000, 86_400_000];
const START = Date.UTC(2027, 0, 4);
const AUTO = settingsOf({ 'cooldown-period': 'auto' });

function replay(gapsInMinutes, written = { 'cooldown-period': 'auto' }, bootMs = 5000) {
  const app = new SimulatedApp({ settings: settingsOf(written), bootMs, serviceMs: 100 }, START);
  let now = START;
  for (const gap of [0, ...gapsInMinutes]) {
    now += gap * MINUTE;
    app.arrive(now);
  }
  app.finish(now);
  return { ...app.tally, share: (app.tally.replicaSeconds * 1000) / (now - START), peak: app.peakReplicas };
}

const times = (count, ...gaps) => Array(count).fill(gaps).flat();

function learned(gapsInMinutes) {
  const planner = new SleepPlanner(START);
  let now = START;
  for (const gap of [0, ...gapsInMinutes]) {
    now += gap * MINUTE;
    planner.observe(AUTO, now, { hadLoad: true, replicas: 1, baselineReplicas: 1 });
  }
  planner.observe(AUTO, now + MINUTE, { hadLoad: false, replicas: 0, baselineReplicas: 1 });
  return { planner, now: now + MINUTE };
}

test.each([[15], [60], [720], [3, 717]])(
  'a timer with gaps of %i minutes is met awake, and sleeps in between',
  (...gaps) => {
    const { coldStarts, share } = replay(times(100, ...gaps));
    expect(coldStarts).toBeLessThanOrEqual(5);
    expect(share).toBeLessThan(0.25);
  },
);

test('a slow boot is begun early enough', () => {
  expect(replay(times(50, 60), undefined, 300_000).coldStarts).toBeLessThanOrEqual(4);
});

test('while history says little, the default cooldown holds', () => {
  expect(replay([600]).replicaSeconds).toBeCloseTo(replay([600], {}).replicaSeconds, -1);
  expect(replay([4, 4, 4, 4.9]).coldStarts).toBe(1);
});

test('a new rhythm is learned within a few gaps', () => {
  expect(replay([...times(300, 60), ...times(300, 25)]).coldStarts).toBeLessThanOrEqual(10);
});

test('an app that is used in office hours is awake by morning, and sleeps through most of the night', () => {
  const random = fc.sample(fc.noBias(fc.integer({ min: 1, max: 20 })), { seed: 5, numRuns: 2000 });
  const arrivals = Array.from({ length: 20 }, (_, day) => {
    const today = [day * 1440 + random.pop()];
    while (today.at(-1) < day * 1440 + 480) today.push(today.at(-1) + random.pop());
    return today;
  }).flat();
  const { coldStarts, share } = replay(arrivals.slice(1).map((at, index) => at - arrivals[index]));
  expect(coldStarts).toBeLessThanOrEqual(10);
  expect(share).toBeLessThan(0.5);
});

test('an app that is no longer called goes to sleep for good', () => {
  const { planner, now } = learned(times(50, 10));
  expect(planner.nextWakeAt(AUTO, now + DAY * 5)).toBeUndefined();
  expect(planner.reasonToBeAwake(AUTO, now + DAY, { inFlight: 0, idleMs: DAY, isRunning: true })).toBeUndefined();
});

test('history is bounded, and gives the same plan after it was stored', () => {
  const property = fc.property(
    fc.array(fc.integer({ min: 1, max: 300 }), { minLength: 200, maxLength: 400 }),
    (gaps) => {
      const { planner, now } = learned(gaps);
      const text = JSON.stringify(storeHistory(planner.history()));
      expect(text.length).toBeLessThan(4500);
      expect(new SleepPlanner(now, HISTORY.parse(JSON.parse(text))).nextChange(AUTO, now, MINUTE)).toBe(
        planner.nextChange(AUTO, now, MINUTE),
      );
    },
  );
  fc.assert(property, { seed: 2, numRuns: 10 });
});

test('a budget caps scaling out, but never the first replica', () => {
  const priced = { 'target-value': 0.1, 'replica-cost-per-hour': 0.1 };
  const peaks = [{}, { 'budget-per-hour': 0.3 }, { 'budget-per-hour': 0.01 }].map(
    (budget) => replay(times(3000, 0.001), { ...priced, ...budget }).peak,
  );
  expect(peaks).toEqual([10, 3, 1]);
});
