import { deployApp } from '../../test/e2e/support/apps.js';
import { auditLog, leader, newNamespace, remove } from '../../test/e2e/support/cluster.js';
import { kedaClient } from '../../test/support/keda.js';
import { median, type Scenario } from '../measure.js';

const ROUNDS = 15;

interface AuditEntry {
  readonly verb: string;
  readonly user: { readonly username: string };
  readonly objectRef?: { readonly subresource?: string };
  readonly requestReceivedTimestamp: string;
}

function isWakeCall({ verb, user, objectRef }: AuditEntry): boolean {
  return verb === 'update' && objectRef?.subresource === 'scale' && user.username.endsWith('wakegate-proxy');
}

/** When the API server received it, in milliseconds since the epoch. */
export function lastWakeCallAt(): number {
  const call: AuditEntry = auditLog().findLast(isWakeCall);
  return Date.parse(call.requestReceivedTimestamp);
}

export const clusterWake: Scenario = {
  name: 'cluster-wake',
  async run(progress) {
    const namespace = await newNamespace();
    // A slow boot and the kubelet's usual period, so that the pod is known before it answers, as in a real cluster.
    const container = { readinessProbe: { httpGet: { path: '/ready', port: 'web' }, periodSeconds: 10 } };
    const app = await deployApp(
      namespace,
      { 'cooldown-period': '2s' },
      { replicas: 0, env: { BOOT_MS: 1000 }, container },
    );
    await app.fronted();
    const { ip } = await leader();
    const { stream } = kedaClient(`${ip}:9091`, namespace, { service: 'shop' }).listen();
    const toPush: number[] = [];
    const toCall: number[] = [];
    const toForward: number[] = [];
    for (let round = 1; round <= ROUNDS; round++) {
      progress(`${round} of ${ROUNDS}`);
      await app.asleep();
      const sentAt = Date.now();
      stream.once('data', () => toPush.push(Date.now() - sentAt));
      const { waitedMs } = JSON.parse((await app.call('/?since-listening')).text);
      toCall.push(lastWakeCallAt() - sentAt);
      toForward.push(waitedMs);
    }
    stream.cancel();
    await remove('Namespace', '', namespace);
    return [
      { name: 'request sent to scale call received, median', value: median(toCall), unit: 'ms', atMost: 20 },
      { name: 'pod listening to request received, median', value: median(toForward), unit: 'ms', atMost: 50 },
      { name: "request sent to KEDA's push, median", value: median(toPush), unit: 'ms', atMost: 50 },
    ];
  },
};
