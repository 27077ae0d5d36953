import { mkdirSync, readFileSync } from 'node:fs';
import { parseAllDocuments } from 'yaml';
import { annotationsOf, appHandle } from '../../e2e/support/apps.js';
import { create, eventually, get, kubectl, ROOT, STATE } from '../../e2e/support/cluster.js';

const GPU = 'nvidia.com/gpu';

/** The scheduler and the kubelet count an extended resource as they count a device plugin's. */
export async function addDevices(count) {
  const status = JSON.stringify({ status: { capacity: { [GPU]: String(count) } } });
  await kubectl('patch', 'node', 'node', '--subresource=status', '--type=merge', '-p', status);
  await eventually(
    () => get('Node', '', 'node'),
    (node) => node.status.allocatable[GPU] === String(count),
  );
}

/** What the pods of a namespace have at /models. */
export function modelsFolder(namespace) {
  const folder = `${STATE}/received/${namespace}`;
  mkdirSync(folder, { recursive: true });
  return folder;
}

/** The manual's recipe under another name, asleep, and in a plain image. `adapt` edits its pod's spec. */
export async function deployRecipe(namespace, name, adapt, settings = {}) {
  const [, text] = /```yaml\n(.*?)```/s.exec(readFileSync(`${ROOT}/docs/how-to/model-servers.md`, 'utf8'));
  const [deployment, service] = parseAllDocuments(text.replaceAll('chat', name)).map((one) => one.toJS());
  const pod = deployment.spec.template.spec;
  deployment.spec.replicas = 0;
  pod.containers[0].image = 'node:24-slim';
  pod.volumes = [{ name: 'models', hostPath: { path: modelsFolder(namespace) } }];
  adapt(pod, pod.containers[0]);
  Object.assign(service.metadata.annotations, annotationsOf({ 'cooldown-period': '1h', ...settings }));
  for (const object of [deployment, service]) await create(object.kind, namespace, name, object);
  return appHandle(namespace, { name }).fronted();
}

/** With test/fixtures/device-app.js as the server, which fails if it has no device or a second request. */
export function deployStandIn(namespace, name, devices, settings = {}) {
  const source = readFileSync(`${ROOT}/test/fixtures/device-app.js`, 'utf8');
  const env = { NAME: name, PORT: '8080', HOST: '::', CAP: '1', DEVICES: String(devices) };
  const adapt = (_, container) =>
    Object.assign(container, {
      command: ['node', '--input-type=module', '-e', source],
      workingDir: '/models',
      env: Object.entries(env).map(([key, value]) => ({ name: key, value })),
      volumeMounts: [{ name: 'models', mountPath: '/models' }],
    });
  return deployRecipe(namespace, name, adapt, { 'group-size': devices, ...settings });
}
