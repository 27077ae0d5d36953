import { create, list } from '../../e2e/support/cluster.js';
import { worker } from '../../nodes/support/nodes.js';
import { sleep } from '../../support/client.js';

/**
 * Stands in for the cluster autoscaler, with a node group of one real node. It adds that for a pod that fits nowhere, after
 * `bootMs`, and removes it once it has only Wakegate's pods.
 */
export function startAutoscaler(node, { bootMs, limitMs = 900_000 }) {
  const done = [];
  let isStopped = false;
  const isUnschedulable = ({ status }) => status.conditions?.some(({ reason }) => reason === 'Unschedulable');
  async function look() {
    const pods = (await list('Pod', '')).filter(({ metadata }) => metadata.namespace !== 'wakegate');
    const exists = (await list('Node', '')).some(({ metadata }) => metadata.name === node);
    if (exists && !pods.some(({ spec }) => (spec.nodeName ?? node) === node)) {
      await worker('drain', node);
      await worker('remove', node);
      done.push('removed');
    }
    if (exists || !pods.some(isUnschedulable)) return;
    for (const { metadata } of pods.filter(isUnschedulable)) {
      const { namespace, name, uid } = metadata;
      await create('Event', namespace, `${name}.scale-up`, {
        involvedObject: { kind: 'Pod', namespace, name, uid },
        type: 'Normal',
        reason: 'TriggeredScaleUp',
        message: 'pod triggered scale-up: [{workers 0->1 (max: 1)}]',
        lastTimestamp: new Date().toISOString(),
      });
    }
    await sleep(bootMs);
    await worker('add', node);
    done.push('added');
  }
  const looking = (async () => {
    for (const end = Date.now() + limitMs; !isStopped && Date.now() < end; await sleep(1000)) await look();
  })();
  return {
    done,
    stop() {
      isStopped = true;
      return looking;
    },
  };
}
