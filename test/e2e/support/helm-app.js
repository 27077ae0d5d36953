import { appHandle, appObjects } from './apps.js';
import { apiVersionOf, run } from './cluster.js';
import { hostOf, ROUTES } from './traefik.js';

/** An app with an Ingress, installed by Helm. `upgrade` takes the settings and options of `deployApp`, over the first. */
export async function helmApp(namespace, firstSettings, firstOptions) {
  const helm = (args, input = '') => run('helm', [...args, '-n', namespace], input);
  const upgrade = (settings = {}, options = {}) => {
    const all = { ...firstOptions, ...options };
    const ingress = {
      kind: 'Ingress',
      metadata: { name: 'web' },
      spec: ROUTES.Ingress(hostOf('Ingress', namespace), 'shop'),
    };
    const objects = [...appObjects(namespace, { ...firstSettings, ...settings }, all), all.ingress ?? ingress];
    const values = JSON.stringify({ objects: objects.map((one) => ({ apiVersion: apiVersionOf(one.kind), ...one })) });
    return helm(['upgrade', '--install', 'shop', 'test/fixtures/app-chart', '--values', '-'], values);
  };
  const app = appHandle(namespace, firstOptions);
  await upgrade();
  return { ...app, upgrade, rollback: () => helm(['rollback', 'shop']) };
}
