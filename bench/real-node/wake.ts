import { deployApp } from '../../test/e2e/support/apps.js';
import { newNamespace, remove } from '../../test/e2e/support/cluster.js';
import { PROBES } from '../../test/real-node/support/probes.js';
import { sleep } from '../../test/support/client.js';
import { lastWakeCallAt } from '../cluster/wake.js';
import { type Figure, median, type Scenario } from '../measure.js';

const ROUNDS = 5;
const TARGETS_MS = { httpGet: 50, tcpSocket: 100, grpc: 100, HTTPS: 100, exec: 1000 };
const KINDS = ['httpGet', 'tcpSocket', 'grpc', 'HTTPS', 'exec'] as const;
const CASES = [{ kind: 'httpGet', bootMs: 0 } as const, ...KINDS.map((kind) => ({ kind, bootMs: 2500 }))].flatMap(
  (one) => [true, false].map((isEarly) => ({ ...one, isEarly })),
);

export const nodeWake: Scenario = {
  name: 'node-wake',
  async run(progress) {
    const namespace = await newNamespace();
    const runs = await Promise.all(
      CASES.map(async ({ kind, bootMs, isEarly }, index) => {
        const { probe, env } = PROBES[kind];
        const container = { readinessProbe: probe };
        const options = { name: `app-${index}`, replicas: 0, env: { BOOT_MS: bootMs, ...env }, container };
        const app = await deployApp(namespace, { 'cooldown-period': '2s', 'early-ready': isEarly }, options);
        const [wakes, waits]: [number[], number[]] = [[], []];
        const name = `${kind}, a boot of ${bootMs} ms, early-ready ${isEarly ? 'on' : 'off'}`;
        return {
          app: await app.fronted(),
          wakes,
          waits,
          name,
          atMost: isEarly && bootMs > 0 ? TARGETS_MS[kind] : undefined,
        };
      }),
    );
    const toCall: number[] = [];
    for (let round = 1; round <= ROUNDS; round++) {
      progress(`${round} of ${ROUNDS}`);
      for (const { app, wakes, waits } of runs) {
        await app.asleep();
        // The kubelet's work on the last pod would delay this one.
        await sleep(2000);
        const sentAt = Date.now();
        const { status, text } = await app.call('/?since-listening');
        if (status !== 200) throw new Error(`a wake ended in ${status}`);
        wakes.push(Date.now() - sentAt);
        waits.push(Date.now() - JSON.parse(text).at);
        toCall.push(lastWakeCallAt() - sentAt);
      }
    }
    await remove('Namespace', '', namespace);
    return [
      ...runs.flatMap(({ name, wakes, waits, atMost }): Figure[] => [
        { name: `${name}: request to response, median`, value: median(wakes), unit: 'ms' },
        { name: `${name}: listening to response, median`, value: median(waits), unit: 'ms', atMost },
      ]),
      { name: 'request sent to scale call received, median', value: median(toCall), unit: 'ms', atMost: 10 },
    ];
  },
};
