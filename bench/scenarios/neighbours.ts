import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { resolve } from 'node:path';
import { amountOf, DEFAULT_MEMORY_BUDGET } from '../../src/settings/resources.js';
import { timedGet } from '../client.js';
import { latenciesAt } from '../drivers.js';
import { type Figure, memoryMb, percentile, type Scenario } from '../measure.js';
import { MAIN, type Running, UPSTREAM, withWakegate } from '../wakegate.js';

const PER_SECOND = 100;
const SECONDS = 12;
const BUDGET_MB = amountOf(DEFAULT_MEMORY_BUDGET) / 1e6;
/** By kind, how many files the proxy may open. */
const NEIGHBOURS = { held: 1024, streams: 1024, posts: 16_384, downloads: 16_384, flood: 16_384 };

const running = (hosts: string): object => ({ command: UPSTREAM, hosts, 'min-replicas': 1 });
const never = (name: string): [string, object] => [name, { command: 'sleep 600', hosts: `${name}.test` }];
const APPS = {
  app: running('127.0.0.1'),
  noisy: running('noisy.test'),
  ...Object.fromEntries(['never-0', 'never-1', 'never-2'].map(never)),
};

/** The quiet app gets requests on kept-alive connections, and one after another on new ones. */
async function beside(name: string, gate: Running, disturb: () => () => unknown): Promise<Figure[]> {
  await gate.until(({ replicas }) => replicas.ready === 1);
  await latenciesAt(1000, gate.url, 2);
  const alone = await latenciesAt(PER_SECOND, gate.url, 3);
  const idleMb = memoryMb(gate.pid);
  const stop = disturb();
  const measuring = latenciesAt(PER_SECOND, gate.url, SECONDS);
  let failed = 0;
  for (let count = 0; count < SECONDS * 5; count++) {
    failed += Number((await timedGet(gate.url)).status !== 200);
    await new Promise((done) => setTimeout(done, 150));
  }
  const { latencies, errors } = await measuring;
  const addedMb = memoryMb(gate.pid, 'peak') - idleMb;
  await stop();
  return [
    { name: `${name}: the quiet app's failed requests`, value: failed + errors, unit: '', atMost: 0 },
    { name: `${name}: its p99 alone`, value: percentile(alone.latencies, 0.99), unit: 'ms' },
    { name: `${name}: its p99 beside that`, value: percentile(latencies, 0.99), unit: 'ms' },
    {
      name: `${name}: its slowest`,
      value: Math.max(...latencies),
      unit: 'ms',
      atMost: name === 'reload' ? 100 : undefined,
    },
    { name: `${name}: memory added at the peak`, value: addedMb, unit: 'MB', atMost: BUDGET_MB },
  ];
}

function besideClient(kind: string, files: number): Promise<Figure[]> {
  const command = ['sh', '-c', `ulimit -n ${files} && exec "$@"`, '-', process.execPath, MAIN];
  const disturbing = (url: string) => (): (() => unknown) => {
    const client = spawn(process.execPath, [resolve(import.meta.dirname, 'noisy-client.js'), url, kind], {
      stdio: 'inherit',
    });
    return () => client.kill() && once(client, 'exit');
  };
  // Held requests would make its shutdown wait for their deadline.
  const apps = Object.fromEntries(Object.entries(APPS).map(([name, app]) => [name, { ...app, 'hold-timeout': '20s' }]));
  return withWakegate(apps, (gate) => beside(kind, gate, disturbing(gate.url)), [], command);
}

function besideReloads(): Promise<Figure[]> {
  const apps = {
    ...Object.fromEntries(Array.from({ length: 5000 }, (_, index) => never(`app-${index}`))),
    app: APPS.app,
  };
  return withWakegate(apps, (gate) =>
    beside('reload', gate, () => {
      const change = (version: number): void =>
        gate.setApps({ ...apps, 'app-7': { command: `sleep ${version}`, hosts: 'a.test' } });
      const timers = [1, 5, 9].map((second) => setTimeout(change, second * 1000, second));
      return () => timers.forEach(clearTimeout);
    }),
  );
}

export const neighbours: Scenario = {
  name: 'neighbours',
  async run(progress) {
    const figures: Figure[] = [];
    for (const [kind, files] of Object.entries(NEIGHBOURS)) {
      progress(kind);
      figures.push(...(await besideClient(kind, files)));
    }
    progress('reload');
    return [...figures, ...(await besideReloads())];
  },
};
