import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Schedule } from '../../src/scaling/schedule.js';
import { settingsOf } from '../support/proxy.js';

const scheduleOf = (schedule) => new Schedule(settingsOf({ schedule }).schedule);
const OFFICE = '0 9 * * MON-FRI for 8h min 3 in Europe/Berlin';
const NIGHT = '30 2 * * * for 20m min 1 in Europe/Berlin';

test.each([
  [OFFICE, '2027-03-26T07:59:59Z', 0],
  [OFFICE, '2027-03-26T08:00:00Z', 3],
  [OFFICE, '2027-03-26T15:59:59Z', 3],
  [OFFICE, '2027-03-26T16:00:00Z', 0],
  [OFFICE, '2027-03-27T12:00:00Z', 0],
  // The clocks go forward on the 28th.
  [OFFICE, '2027-03-29T07:00:00Z', 3],
  [OFFICE, '2027-03-29T15:00:00Z', 0],
  [NIGHT, '2027-03-28T00:40:00Z', 0],
  [NIGHT, '2027-03-28T01:40:00Z', 1],
  // They go back on October 31, when 02:30 comes twice.
  [NIGHT, '2027-10-31T00:40:00Z', 1],
  [NIGHT, '2027-10-31T01:10:00Z', 0],
  [NIGHT, '2027-10-31T01:40:00Z', 1],
  ['0 22 * * FRI for 60h min 1; 0 12 * * * for 1h min 4', '2027-01-10T12:30:00Z', 4],
  ['0 22 * * FRI for 60h min 1; 0 12 * * * for 1h min 4', '2027-01-11T09:59:00Z', 1],
  ['@daily for 1h min 2 in Asia/Kathmandu', '2027-01-10T18:15:00Z', 2],
])('started fresh, "%s" at %s asks for %i', (rules, time, replicas) => {
  expect(scheduleOf(rules).replicasAt(Date.parse(time))).toBe(replicas);
});

test("around a change of the clocks, a window is open just when the zone's own clock says so", () => {
  const changes = fc.constantFrom(
    ['America/New_York', '2027-03-14T07:00Z'],
    ['America/New_York', '2027-11-07T06:00Z'],
    ['Australia/Lord_Howe', '2027-04-03T15:00Z'],
  );
  const property = fc.property(changes, ([zone, change]) => {
    const schedule = scheduleOf(`10 * * * * for 5m min 1 in ${zone}`);
    const clock = new Intl.DateTimeFormat('en', { timeZone: zone, minute: 'numeric' });
    for (let now = Date.parse(change) - 4 * 3_600_000; now < Date.parse(change) + 4 * 3_600_000; now += 150_000) {
      const minute = Number(clock.format(now));
      expect([now, schedule.replicasAt(now)]).toEqual([now, Number(minute >= 10 && minute < 15)]);
      expect(schedule.nextChange(now)).toBeGreaterThan(now);
    }
  });
  fc.assert(property, { seed: 1, numRuns: 9 });
});

test.each([
  ['0 9 * * * min 2', 'expected CRON for DURATION min N'],
  ['0 9 * * * for ever min 2', 'expected a duration'],
  ['0 9 * * * for 1h min 2 in Mars/Base', 'there is no time zone'],
  ['0 99 * * * for 1h min 2', 'hour'],
  [`x${' for'.repeat(200)}`, 'at most 300 characters'],
  ['0 9 30 2 * for 1h min 2', 'never comes due'],
])('the mistake in "%s" is named', (schedule, cause) => {
  expect(() => settingsOf({ schedule })).toThrow(cause);
});
