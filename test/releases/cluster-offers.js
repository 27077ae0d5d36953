import { deployApp } from '../e2e/support/apps.js';
import { eventually, leader, wakegatePods } from '../e2e/support/cluster.js';
import { call } from '../support/client.js';
import { adminOffers, TELLING } from './offers.js';

/** What the installed controllers and proxies offer on their admin ports. */
export async function clusterOffers(root, namespace) {
  await deployApp(namespace, { window: 'soon' }, { name: 'broken', replicas: 0 });
  const app = await (await deployApp(namespace, TELLING, { name: 'telling', replicas: 0 })).fronted();
  await app.call('/?ms=3000');
  const controller = await leader();
  await eventually(
    () => app.status(controller),
    ({ state, lastWakeMs, nextWakeAt }) => state === 'asleep' && lastWakeMs && nextWakeAt,
  );
  const offersOf = (role, { ip }) =>
    adminOffers(root, role, (path) => call(9090, path, { host: ip }), `${namespace}/telling`);
  const ofProxies = await Promise.all((await wakegatePods('proxy')).map((proxy) => offersOf('proxy', proxy)));
  return [...(await offersOf('controller', controller)), ...ofProxies.flat()];
}
