import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { timedGet } from '../client.js';
import { type Figure, type Scenario, summarize } from '../measure.js';
import { type Running, withWakegate } from '../wakegate.js';

const ROUNDS = 30;
const APP = [process.execPath, resolve(import.meta.dirname, '../../test/fixtures/device-app.js')];

/** The apps' own times run from SIGTERM to their exit, and from the start of the process until it listens. */
async function measure(gate: Running, folder: string, pauseMs: number): Promise<Figure[]> {
  const [own, added]: [number[], number[]] = [[], []];
  await timedGet(`${gate.url}/b`);
  for (let round = 0; round < ROUNDS; round++) {
    await sleep(pauseMs);
    const { ms, status } = await timedGet(`${gate.url}/${round % 2 ? 'b' : 'a'}`);
    if (status !== 200) throw new Error(`a swap gave ${status}`);
    const lines = readFileSync(join(folder, 'record'), 'utf8').trim().split('\n').slice(-4);
    const [terminates = 0, ends = 0, begins = 0, listens = 0] = lines.map((line) => Number(line.split(' ')[2]));
    own.push(ends - terminates + listens - begins);
    added.push(ms - (own.at(-1) ?? 0));
  }
  const when = pauseMs > 0 ? 'the other app idle' : 'right after a response of the other app';
  return [
    summarize(`the apps' own stop and start, ${when}`, 'ms', own),
    { ...summarize(`added, ${when}`, 'ms', added), atMost: 100 },
  ];
}

export const swap: Scenario = {
  name: 'swap',
  async run() {
    const cwd = mkdtempSync(join(tmpdir(), 'wakegate-bench-'));
    const appOf = (NAME: string): object => ({
      command: APP,
      cwd,
      env: { NAME },
      'path-prefixes': `/${NAME}`,
      'exclusive-group': 'gpu',
    });
    const both = async (gate: Running): Promise<Figure[]> => [
      ...(await measure(gate, cwd, 200)),
      ...(await measure(gate, cwd, 0)),
    ];
    return withWakegate({ a: appOf('a'), b: appOf('b') }, both).finally(() => rmSync(cwd, { recursive: true }));
  },
};
