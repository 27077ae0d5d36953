import { ingressTo, workloadSpec } from '../../test/e2e/support/apps.js';
import { create, newNamespace, wakegate } from '../../test/e2e/support/cluster.js';
import { median, type Scenario } from '../measure.js';

const ROUNDS = 3;
/** Or kube-proxy would keep a core busy with them. */
const UNPROXIED = { labels: { 'service.kubernetes.io/service-proxy-name': 'none' } };

/** Each app has a Deployment, a Service and an Ingress. The Deployments are paused, so they make no pod. */
async function secondsFor(count: number): Promise<number> {
  const namespace = await newNamespace();
  for (let index = 0; index < count; index++) {
    const name = `app-${index}`;
    await Promise.all([
      create('Deployment', namespace, name, { spec: { ...workloadSpec(name, 1), paused: true } }),
      create('Service', namespace, name, {
        metadata: UNPROXIED,
        spec: { selector: { app: name }, ports: [{ name: 'http', port: 80 }] },
      }),
      create('Ingress', namespace, name, ingressTo(name)),
    ]);
  }
  const times: number[] = [];
  for (let round = 0; round < ROUNDS; round++) {
    const startedAt = performance.now();
    const text: string = await wakegate('plan', namespace);
    times.push((performance.now() - startedAt) / 1000);
    if (!text.includes(`${count} workloads would sleep`)) throw new Error(`the plan is wrong: ${text.slice(0, 500)}`);
  }
  return median(times);
}

export const plan: Scenario = {
  name: 'plan',
  async run(progress) {
    const seconds: number[] = [];
    for (const count of [100, 1000, 10_000]) {
      progress(`${count} Services`);
      seconds.push(await secondsFor(count));
    }
    const [few = 0, usual = 0, many = 0] = seconds;
    return [
      { name: '100 Services', value: few, unit: 's' },
      { name: '1,000 Services', value: usual, unit: 's', atMost: Math.min(10, 10 * few) },
      { name: '10,000 Services', value: many, unit: 's', atMost: 10 * usual },
    ];
  },
};
