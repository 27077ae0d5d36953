import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { WebSocket } from 'ws';
import { CPU, compare, errorsOf, inRounds, ROUND_SECONDS, ratio } from '../compare.js';
import { cannon, type Driver, downloads, http2Streams, latenciesAt, newConnections, wrk } from '../drivers.js';
import { cpuSeconds, type Figure, median, memoryMb, percentile, type Scenario, summarize } from '../measure.js';
import { DIRECT, WAKEGATE, withLineup } from '../peers/lineup.js';

const TARGETS = { Caddy: 0.8, 'http-proxy': 0.67, nginx: 2.8, HAProxy: undefined };
const SOCKETS = 5000;

function throughput(name: string, protocol: 'http' | 'tls' | 'http2', drive: Driver): Scenario {
  return { name, run: (progress) => withLineup(protocol, (lineup) => compare(lineup, drive, 3, progress)) };
}

function smallGet(name: string, drive: Driver, rounds: number): Scenario {
  return {
    name,
    async run(progress) {
      if (drive === wrk && spawnSync('wrk', ['-v']).error)
        return [{ name: 'wrk is absent: it is not installed', unit: '', value: Number.NaN }];
      const figures = await withLineup('http', (lineup) => compare(lineup, drive, rounds, progress));
      return [...figures, ...Object.entries(TARGETS).flatMap(([peer, atMost]) => ratio(figures, CPU, peer, atMost))];
    },
  };
}

const latency: Scenario = {
  name: 'latency',
  run: (progress) =>
    withLineup('http', async ({ contenders }) => {
      // A runtime that compiles as it goes needs more than a gentle warm-up.
      for (const { url } of contenders) await cannon()(url, ROUND_SECONDS);
      const samples = [
        ...(await inRounds(contenders, 5, progress, ({ url }) => latenciesAt(1000, url, ROUND_SECONDS))),
      ];
      const figures = [50, 99].flatMap((rank) => {
        const ranked = samples.map(([{ name }, all]) => ({
          name,
          values: all.map(({ latencies }) => percentile(latencies, rank / 100)),
        }));
        const direct = median(ranked.find(({ name }) => name === DIRECT)?.values ?? []);
        const added = ranked.filter(({ name }) => name !== DIRECT);
        return added.map(({ name, values }) =>
          summarize(
            `p${rank} added: ${name}`,
            'ms',
            values.map((value) => value - direct),
          ),
        );
      });
      return [
        ...figures,
        ...ratio(figures, 'p99 added', 'Caddy', 1),
        ...samples.map(([{ name }, all]) => errorsOf(name, all)),
      ];
    }),
};

const idleWebSockets: Scenario = {
  name: 'websockets',
  run: (progress) =>
    withLineup('http', async ({ contenders }) => {
      const figures: Figure[] = [];
      for (const { name, url, pid } of contenders) {
        if (pid === undefined) continue;
        progress(`${SOCKETS} through ${name}`);
        const idleMb = memoryMb(pid);
        const sockets: WebSocket[] = [];
        while (sockets.length < SOCKETS) {
          const batch = Array.from({ length: 50 }, () =>
            new WebSocket(url.replace('http', 'ws')).on('error', () => undefined),
          );
          await Promise.allSettled(batch.map((socket) => once(socket, 'open')));
          sockets.push(...batch);
        }
        await sleep(1000);
        const cpuBefore = cpuSeconds(pid);
        await sleep(4000);
        figures.push(
          { name: `memory added: ${name}`, unit: 'MB', value: memoryMb(pid) - idleMb },
          { name: `CPU while idle: ${name}`, unit: '%', value: (cpuSeconds(pid) - cpuBefore) * 25 },
          errorsOf(name, [{ errors: sockets.filter(({ readyState }) => readyState !== WebSocket.OPEN).length }]),
        );
        if (name === WAKEGATE) figures.push({ name: 'memory before: Wakegate', unit: 'MB', value: idleMb, atMost: 80 });
        for (const socket of sockets) socket.terminate();
        await sleep(1000);
      }
      return figures;
    }),
};

export const BESIDE_PEERS: readonly Scenario[] = [
  smallGet('get', cannon(), 5),
  smallGet('get-wrk', wrk, 3),
  latency,
  throughput('post', 'http', cannon({ method: 'POST', body: Buffer.alloc(64 * 1024, 'x') })),
  throughput('download', 'http', downloads),
  throughput('new-connections', 'http', newConnections),
  throughput('tls', 'tls', cannon()),
  throughput('http2', 'http2', http2Streams),
  idleWebSockets,
];
