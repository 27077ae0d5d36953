import { setTimeout as sleep } from 'node:timers/promises';
import { deployApp, numberedLoad } from '../../test/e2e/support/apps.js';
import { eventually, healthy, list, newNamespace, restart, wakegatePods } from '../../test/e2e/support/cluster.js';
import { cpuSeconds, type Figure, median, type Scenario } from '../measure.js';
import { secondsToFront } from './many-services.js';

const SLEEPERS = Number(process.env.WAKEGATE_BENCH_SLEEPERS ?? 1000);
const IDLE_MS = 30_000;
const WAKES = 5;

type TestApp = Awaited<ReturnType<typeof deployApp>>;
interface Pod {
  pid(): number;
}

async function wakeMs(app: TestApp): Promise<number> {
  const times: number[] = [];
  while (times.length < WAKES) {
    await app.asleep();
    const sentAt = performance.now();
    if ((await app.call()).status !== 200) throw new Error('a wake failed');
    times.push(performance.now() - sentAt);
  }
  return median(times);
}

/** The highest share of a core, in percent. */
async function idleLoad(component: string): Promise<number> {
  const pids = (await wakegatePods(component)).map((pod: Pod) => pod.pid());
  const before = pids.map(cpuSeconds);
  await sleep(IDLE_MS);
  return Math.max(...pids.map((pid: number, index: number) => ((cpuSeconds(pid) - before[index]) * 100_000) / IDLE_MS));
}

export const sleepers: Scenario = {
  name: 'sleepers',
  async run(progress): Promise<Figure[]> {
    const app = await deployApp(await newNamespace(), { 'cooldown-period': '2s' }, { replicas: 0 });
    const alone = await wakeMs(await app.fronted());
    const missing = SLEEPERS - (await list('Service', '', 'wakegate.dev/front-of')).length;
    progress(`adding ${missing} sleepers`);
    if (missing > 0) await secondsToFront(missing);
    await healthy();
    await sleep(IDLE_MS);
    progress('idle');
    const [proxy = 0, controller = 0] = await Promise.all(['proxy', 'controller'].map(idleLoad));
    const among = await wakeMs(app);
    progress("the proxies' rollout");
    await app.call();
    const load = numberedLoad(app, { limitMs: 600_000 });
    await restart('wakegate', 'wakegate-proxy');
    await eventually(async () => (await wakegatePods('proxy')).length === 2, undefined, 400_000);
    const { sent, failed } = await load.verdict();
    return [
      { name: 'idle proxy', value: proxy, unit: '% of a core', atMost: 2 },
      { name: 'idle controller', value: controller, unit: '% of a core', atMost: 2 },
      {
        name: `a wake among ${SLEEPERS} sleepers, against one before them`,
        value: among / alone,
        unit: '',
        atMost: 1.5,
      },
      { name: `failed in the proxies' rollout, of ${sent}`, value: failed.length, unit: '', atMost: 0 },
    ];
  },
};
