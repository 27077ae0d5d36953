import { execFileSync } from 'node:child_process';
import { resolve } from 'node:path';
import { CPU, errorsOf, ROUND_SECONDS, type Sample, sample } from '../compare.js';
import { cannon } from '../drivers.js';
import { type Figure, type Progress, type Scenario, summarize } from '../measure.js';
import { type Contender, WAKEGATE } from '../peers/lineup.js';
import { MAIN, withWakegate } from '../wakegate.js';

const RELEASE = '329257e';
const ROUNDS = 15;
const APPS = { app: { command: [resolve(import.meta.dirname, '../nginx-app')], 'min-replicas': 1 } };

async function compare(pair: readonly Contender[], progress: Progress): Promise<Figure[]> {
  for (const { url } of pair) await cannon()(url, 3 * ROUND_SECONDS);
  const rounds: Sample[][] = [];
  while (rounds.length < ROUNDS) {
    progress(`round ${rounds.length + 1} of ${ROUNDS}`);
    // Both at once, as the machine's speed varies by more than the difference from one second to the next.
    rounds.push(await Promise.all(pair.map((contender) => sample(contender, cannon()))));
  }
  const samples = pair.map(({ name }, index) => ({ name, all: rounds.flatMap((round) => round[index] ?? []) }));
  const [own = [], theirs = []] = samples.map(({ all }) => all.map(({ cpuMicros }) => cpuMicros));
  const ratios = own.map((micros, round) => micros / (theirs[round] ?? Number.NaN));
  return [
    summarize(`${CPU}: ${WAKEGATE}`, 'µs', own),
    summarize(`${CPU}: ${RELEASE}`, 'µs', theirs),
    { ...summarize(`${CPU}, against ${RELEASE} in the same round`, '', ratios), atMost: 1.05 },
    ...samples.map(({ name, all }) => errorsOf(name, all)),
  ];
}

export const lastRelease: Scenario = {
  name: 'last-release',
  run(progress) {
    const releases = execFileSync(resolve(import.meta.dirname, '../../test/e2e/testbed/build-releases'), {
      encoding: 'utf8',
    });
    const start = <T>(name: string, main: string, use: (contender: Contender) => Promise<T>): Promise<T> =>
      withWakegate(APPS, ({ url, pid }) => use({ name, url, pid }), [], [process.execPath, main]);
    return start(WAKEGATE, MAIN, (own) =>
      start(RELEASE, `${releases.trim()}/${RELEASE}/dist/cli/main.js`, (theirs) => compare([own, theirs], progress)),
    );
  },
};
