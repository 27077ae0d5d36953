import fc from 'fast-check';
import { expect, test } from 'vitest';
import { HISTORY, SleepPlanner, storeHistory } from '../../src/scaling/index.js';
import { replay as replayTrace } from '../../src/simulate/replay.js';
import { totalOf } from '../../src/simulate/report.js';
import { SimulatedApp } from '../../src/simulate/simulated-app.js';
import { Trace } from '../../src/simulate/trace.js';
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
    for (let idle = 1; idle < gap; idle++)
      planner.observe(AUTO, now + idle * MINUTE, { hadLoad: false, replicas: 0, savings: { replicas: 1 } });
    now += gap * MINUTE;
    planner.observe(AUTO, now, { hadLoad: true, replicas: 1, savings: { replicas: 1 } });
  }
  planner.observe(AUTO, now + MINUTE, { hadLoad: false, replicas: 0, savings: { replicas: 1 } });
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
      let { planner, now } = learned(gaps);
      // A history is stored when its app has gone to sleep.
      while (awakeHoursOf(planner, now, now + MINUTE).size > 0) now += MINUTE;
      const text = JSON.stringify(storeHistory(planner.history()));
      expect(text.length).toBeLessThan(7000);
      const restored = new SleepPlanner(now, HISTORY.parse(JSON.parse(text)));
      restored.observe(AUTO, now, { hadLoad: false, replicas: 0, savings: { replicas: 1 } });
      expect(awakeHoursOf(restored, now, now + DAY / 4)).toEqual(awakeHoursOf(planner, now, now + DAY / 4));
    },
  );
  fc.assert(property, { seed: 2, numRuns: 10, endOnFailure: true });
});

test('a budget caps scaling out, but never the first replica', () => {
  const priced = { 'target-value': 0.1, 'replica-cost-per-hour': 0.1 };
  const peaks = [{}, { 'budget-per-hour': 0.3 }, { 'budget-per-hour': 0.01 }].map(
    (budget) => replay(times(3000, 0.001), { ...priced, ...budget }).peak,
  );
  expect(peaks).toEqual([10, 3, 1]);
});

/** Staff who call at random in office hours on weekdays, each app so many times a day. */
function office(callsADay, days, seed) {
  const random = fc.sample(fc.noBias(fc.nat(1e6)), { seed, numRuns: callsADay.reduce((a, b) => a + b) * days });
  const trace = new Trace();
  for (let day = 0; day < days; day++) {
    for (const [app, calls] of callsADay.entries())
      for (let call = 0; call < calls && day % 7 < 5; call++)
        trace.addRequest(`app${app}`, START + day * DAY + (9 * 60 + (random.pop() / 1e6) * 480) * MINUTE);
  }
  return trace;
}

const tallyOf = (trace, written) =>
  totalOf(replayTrace(trace, { settings: settingsOf(written), bootMs: 5000, serviceMs: 100 }));

test('a higher cold-start-worth buys fewer cold starts with more time, and beats a fixed cooldown that costs more', () => {
  const trace = office([3, 6, 12, 30], 28, 1);
  const [thrifty, generous] = ['15m', '2h30m'].map((worth) =>
    tallyOf(trace, { 'cooldown-period': 'auto', 'cold-start-worth': worth }),
  );
  const fixed = tallyOf(trace, { 'cooldown-period': '3h' });
  expect([thrifty.replicaSeconds * 2 < generous.replicaSeconds, generous.coldStarts * 2 < thrifty.coldStarts]).toEqual([
    true,
    true,
  ]);
  expect(generous.replicaSeconds).toBeLessThan(fixed.replicaSeconds);
  expect(generous.coldStarts).toBeLessThan(fixed.coldStarts * 0.75);
});

function awakeHoursOf(planner, from, to) {
  const hours = [];
  for (let now = from; now < to; now += MINUTE) {
    planner.observe(AUTO, now, { hadLoad: false, replicas: 0, savings: { replicas: 1 } });
    if (planner.reasonToBeAwake(AUTO, now, { inFlight: 0, idleMs: DAY, isRunning: true }))
      hours.push(Math.floor((now - START) / 60 / MINUTE));
  }
  return new Set(hours);
}

test.each([
  ['with its habit', (stored) => stored],
  ['as the first release stored it', ({ habit, ...stored }) => stored],
  ['with a damaged habit', (stored) => ({ ...stored, habit: { weights: 'x' } })],
])("an office app's history, %s, wakes it on Monday, and not on Sunday or at night", (_, change) => {
  const arrivals = [...office([8], 28, 2).apps[0].arrivals()];
  const first = new SleepPlanner(START);
  for (let now = START; now < START + 26 * DAY; now += MINUTE) {
    const hadLoad = arrivals[0] <= now;
    while (arrivals[0] <= now) arrivals.shift();
    first.observe(AUTO, now, { hadLoad, replicas: 0, savings: { replicas: 1 } });
  }
  const history = HISTORY.parse(change(JSON.parse(JSON.stringify(storeHistory(first.history())))));
  const awake = awakeHoursOf(new SleepPlanner(history.savedAt, history), history.savedAt, START + 29 * DAY);
  expect([27 * 24 + 12, 28 * 24 + 3, 28 * 24 + 12].map((hour) => awake.has(hour))).toEqual([false, false, true]);
});

test('apps that are used in the same spells have fewer cold starts as neighbours than alone', () => {
  const random = fc.sample(fc.noBias(fc.nat(1e6)), { seed: 3, numRuns: 3000 }).map((number) => number / 1e6);
  const together = new Trace();
  const alone = Array.from({ length: 8 }, () => new Trace());
  for (let spell = 0, at = START; spell < 80; spell++, at += (120 + random.pop() * 1200) * MINUTE) {
    for (const [app, own] of alone.entries()) {
      for (const time of [random.pop(), random.pop()])
        for (const trace of [together, own]) trace.addRequest(`app${app}`, at + time * 60 * MINUTE);
    }
  }
  const costOf = ({ coldStarts, replicaSeconds }) => coldStarts * 9000 + replicaSeconds;
  const [shared, ...apart] = [together, ...alone].map((trace) => tallyOf(trace, { 'cooldown-period': 'auto' }));
  expect(shared.coldStarts).toBeLessThan(0.7 * apart.reduce((sum, { coldStarts }) => sum + coldStarts, 0));
  expect(costOf(shared)).toBeLessThan(0.9 * apart.reduce((sum, tally) => sum + costOf(tally), 0));
});

test('a clock that is set back by a day does not keep an app awake for that day', () => {
  const { planner, now } = learned([5, 40, 11, 300, 2, 90, 17, 600, 8, 33, 150, 4]);
  expect(awakeHoursOf(planner, now - DAY, now).size).toBeLessThan(18);
});
