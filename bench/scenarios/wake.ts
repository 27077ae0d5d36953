import { once } from 'node:events';
import { kedaClient } from '../../test/support/keda.js';
import { timedGet } from '../client.js';
import { type Figure, type Progress, type Scenario, summarize } from '../measure.js';
import { type Running, UPSTREAM, withWakegate } from '../wakegate.js';

const ROUNDS = 30;
const APP = { command: UPSTREAM, 'cooldown-period': '50ms', granularity: '50ms' };

async function measure(gate: Running, progress: Progress): Promise<Figure[]> {
  const { stream } = kedaClient(gate.scaler, 'local', { service: 'app' }).listen();
  const boots: number[] = [];
  const added: number[] = [];
  const pushes: number[] = [];
  for (let round = 1; round <= ROUNDS; round++) {
    progress(`${round} of ${ROUNDS}`);
    await gate.until(({ state }) => state === 'asleep');
    const sentAt = performance.now();
    const pushed = once(stream, 'data').then(() => pushes.push(performance.now() - sentAt));
    const [{ body, ms }] = await Promise.all([timedGet(`${gate.url}/boot`), pushed]);
    const { bootMs } = JSON.parse(body);
    boots.push(bootMs);
    added.push(ms - bootMs);
  }
  stream.cancel();
  return [
    summarize("the app's own boot", 'ms', boots),
    { ...summarize('added to it', 'ms', added), atMost: 50 },
    { ...summarize("request sent to KEDA's push", 'ms', pushes), atMost: 50 },
  ];
}

export const wake: Scenario = {
  name: 'wake',
  run: (progress) => withWakegate({ app: APP }, (gate) => measure(gate, progress), ['--scaler-listen', '0']),
};

async function measureThaws(gate: Running): Promise<Figure[]> {
  const thaws: number[] = [];
  const warm: number[] = [];
  await timedGet(`${gate.url}/boot`);
  for (let round = 1; round <= ROUNDS; round++) {
    await gate.until(({ state }) => state === 'asleep');
    const { ms, status } = await timedGet(`${gate.url}/boot`);
    if (status !== 200) throw new Error(`a wake gave ${status}`);
    thaws.push(ms);
    warm.push((await timedGet(`${gate.url}/boot`)).ms);
  }
  return [
    { ...summarize('request to answer', 'ms', thaws), atMost: 10 },
    summarize('the request after it', 'ms', warm),
  ];
}

export const frozenWake: Scenario = {
  name: 'frozen-wake',
  run: () => withWakegate({ app: { ...APP, 'sleep-by': 'freeze' } }, measureThaws),
};
