import { execFile } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { Engine } from '../../src/local/containers/engine.js';
import { timedGet } from '../client.js';
import { type Figure, type Progress, type Scenario, summarize } from '../measure.js';
import { type Running, withWakegate } from '../wakegate.js';

const ROUNDS = 25;
/** For the engine to finish tidying up. */
const REST_MS = 700;
const APP = { 'cooldown-period': '50ms', granularity: '50ms' };
const DIRECT = '10.88.7.7';
const run = promisify(execFile);

/** Its address is known beforehand, and nothing else is asked of the engine. */
async function startAndAsk(start: () => Promise<unknown>): Promise<number> {
  await sleep(REST_MS);
  const startedAt = performance.now();
  await start();
  for (let tries = 0; (await timedGet(`http://${DIRECT}:3000/`)).status !== 200; tries++, await sleep(5))
    if (tries > 2000) throw new Error('the container never answered');
  const ms = performance.now() - startedAt;
  await run('docker', ['stop', '-t', '5', 'direct']);
  return ms;
}

async function wakeOnce(gate: Running): Promise<number> {
  await sleep(REST_MS);
  const { ms, status } = await timedGet(gate.url);
  if (status !== 200) throw new Error(`a wake gave ${status}`);
  await gate.until(({ state }) => state === 'asleep');
  return ms;
}

async function compare(gate: Running, progress: Progress): Promise<Figure[]> {
  const engine = new Engine(process.env);
  await engine.agreeOnVersion();
  const rounds: { command: number; call: number; wake: number }[] = [];
  for (let round = 1; round <= ROUNDS; round++) {
    progress(`${round} of ${ROUNDS}`);
    const command = await startAndAsk(() => run('docker', ['start', 'direct']));
    const call = await startAndAsk(() => engine.send('POST', '/containers/direct/start'));
    rounds.push({ command, call, wake: await wakeOnce(gate) });
  }
  const figure = (name: string, of: (round: (typeof rounds)[number]) => number): Figure =>
    summarize(name, 'ms', rounds.map(of));
  return [
    figure('docker start to the first answer', ({ command }) => command),
    figure('a wake', ({ wake }) => wake),
    { ...figure('the wake, above docker start', ({ wake, command }) => wake - command), atMost: 50 },
    figure('the wake, above a bare call of the API', ({ wake, call }) => wake - call),
  ];
}

async function thaw(gate: Running): Promise<Figure> {
  const thaws: number[] = [];
  for (let round = 0; round <= ROUNDS; round++) thaws.push(await wakeOnce(gate));
  return summarize('a wake from frozen', 'ms', thaws.slice(1));
}

export const containerWake: Scenario = {
  name: 'container-wake',
  async run(progress): Promise<Figure[]> {
    await run('podman', ['create', '--name', 'direct', '--ip', DIRECT, 'localhost/fixture:test']);
    await run('podman', ['create', '--name', 'app', 'localhost/fixture:test']);
    return [
      ...(await withWakegate({ app: { ...APP, container: 'app' } }, (gate) => compare(gate, progress))),
      await withWakegate({ app: { ...APP, container: 'app', 'sleep-by': 'freeze' } }, thaw),
    ];
  },
};
