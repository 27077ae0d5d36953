import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { WebSocket } from 'ws';
import { CPU, compare, errorsOf, inRounds, ROUND_SECONDS, ratio } from '../compare.js';
import { cannon, type Driver, downloads, http2Streams, latenciesAt, newConnections, wrk } from '../drivers.js';
import { cpuSeconds, type Figure, median, memoryMb, percentile, type Scenario, summarize } from '../measure.js';
import { type AppKind, DIRECT, WAKEGATE, withLineup } from '../peers/lineup.js';

/** The most CPU a request, as a share of each peer's. */
type Targets = Readonly<Record<string, number>>;

const SMALL: Targets = { Caddy: 0.5, Traefik: 0.5, 'http-proxy': 0.67, nginx: 2.8 };
const LARGE: Targets = { 'http-proxy': 1, Caddy: 1 };
const SMALL_MEMORY_MB = 100;
const SOCKETS = 5000;

interface Traffic {
  readonly drive: Driver;
  readonly protocol?: 'tls' | 'http2';
  readonly app?: AppKind;
  readonly targets?: Targets;
}

function throughput(name: string, { drive, protocol, app, targets = {} }: Traffic): Scenario {
  return {
    name,
    async run(progress) {
      if (drive === wrk && spawnSync('wrk', ['-v']).error)
        return [{ name: 'wrk is absent: it is not installed', unit: '', value: Number.NaN }];
      const mostMb = targets === SMALL ? SMALL_MEMORY_MB : undefined;
      const figures = await withLineup(protocol ?? 'http', (all) => compare(all, drive, 3, progress, mostMb), app);
      return [...figures, ...Object.entries(targets).flatMap(([peer, atMost]) => ratio(figures, CPU, peer, atMost))];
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
    withLineup(
      'http',
      async ({ contenders }) => {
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
          if (name === WAKEGATE)
            figures.push({ name: 'memory before: Wakegate', unit: 'MB', value: idleMb, atMost: 80 });
          for (const socket of sockets) socket.terminate();
          await sleep(1000);
        }
        return figures;
      },
      'node',
    ),
};

const posts = cannon({ method: 'POST', body: Buffer.alloc(64 * 1024, 'x') });

export const BESIDE_PEERS: readonly Scenario[] = [
  throughput('get', { drive: cannon(), targets: SMALL }),
  throughput('get-wrk', { drive: wrk, targets: SMALL }),
  latency,
  throughput('post', { drive: posts, app: 'node', targets: LARGE }),
  throughput('download', { drive: downloads, targets: LARGE }),
  throughput('new-connections', { drive: newConnections, targets: { Caddy: 1 } }),
  throughput('tls', { drive: cannon(), protocol: 'tls' }),
  throughput('http2', { drive: http2Streams, protocol: 'http2' }),
  idleWebSockets,
];
