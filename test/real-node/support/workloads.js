import { once } from 'node:events';
import { connect } from 'node:net';
import { annotationsOf, appHandle, deployApp } from '../../e2e/support/apps.js';
import {
  create,
  eventually,
  get,
  kubectl,
  leader,
  list,
  patch,
  podsOf,
  STATE,
  wakegate,
  wakegatePods,
} from '../../e2e/support/cluster.js';

export const COOLDOWN = { 'cooldown-period': '3s' };
export const SHRINK = { ...COOLDOWN, 'sleep-by': 'shrink' };
export const CLAIM_SPEC = { accessModes: ['ReadWriteOnce'], resources: { requests: { storage: '1Gi' } } };

export const annotateNamespace = (namespace, settings) =>
  patch('Namespace', '', namespace, { metadata: { annotations: annotationsOf(settings) } });
export const optIn = (namespace, settings = {}) =>
  annotateNamespace(namespace, { enabled: true, ...COOLDOWN, ...settings });

/** Patches an object as the ServiceAccount of the `proxy` or the `controller`. */
export function patchAs(who, namespace, object, change, ...flags) {
  const account = `--as=system:serviceaccount:wakegate:wakegate-${who}`;
  return kubectl('-n', namespace, account, 'patch', object, '--type=merge', '-p', JSON.stringify(change), ...flags);
}

/** A web app with no annotation of its own, once it runs. */
export const deployWeb = async (namespace, options = {}) =>
  (await deployApp(namespace, { enabled: null }, options)).awake();

/** The CPU request that is in force in each of the app's pods. */
export const cpuOf = async ({ namespace, name }) =>
  (await list('Pod', namespace, `app=${name}`)).map(
    ({ status }) => status.containerStatuses?.[0].resources?.requests?.cpu,
  );

export const inStandby = (app) =>
  eventually(
    () => cpuOf(app),
    (all) => all.join() === '10m',
  );

/** There is no provisioner, so each claim gets its volume beforehand. */
export const provision = (namespace, claim) =>
  create('PersistentVolume', '', `${namespace}.${claim}`, {
    spec: {
      capacity: { storage: '1Gi' },
      accessModes: CLAIM_SPEC.accessModes,
      claimRef: { namespace, name: claim },
      hostPath: { path: `${STATE}/volumes/${namespace}.${claim}`, type: 'DirectoryOrCreate' },
    },
  });

/** Redis as a StatefulSet, once it runs. Its data is on a claim, unless `volume` names another source. */
export async function deployRedis(namespace, name, { volume = undefined, whenScaled = 'Retain', settings = {} } = {}) {
  const labels = { app: name };
  const container = {
    name: 'redis',
    image: 'redis:7',
    command: ['redis-server', '--dir', '/data', '--appendonly', 'yes', '--protected-mode', 'no'],
    readinessProbe: { tcpSocket: { port: 6379 }, periodSeconds: 1 },
    volumeMounts: [{ name: 'data', mountPath: '/data' }],
  };
  if (!volume) await provision(namespace, `data-${name}-0`);
  await create('StatefulSet', namespace, name, {
    spec: {
      selector: { matchLabels: labels },
      persistentVolumeClaimRetentionPolicy: { whenScaled },
      volumeClaimTemplates: volume ? [] : [{ metadata: { name: 'data' }, spec: CLAIM_SPEC }],
      template: {
        metadata: { labels },
        spec: { containers: [container], volumes: volume ? [{ name: 'data', ...volume }] : [] },
      },
    },
  });
  await create('Service', namespace, name, {
    metadata: { annotations: annotationsOf(settings) },
    spec: { selector: labels, ports: [{ port: 6379 }] },
  });
  const app = await appHandle(namespace, { name, kind: 'StatefulSet' }).awake();
  const host = await app.ownIp();
  async function send(command) {
    const socket = connect(6379, host);
    socket.write(`${command}\r\n`);
    const [reply] = await once(socket, 'data', { signal: AbortSignal.timeout(60_000) }).finally(() => socket.destroy());
    return String(reply).trim().split('\r\n').at(-1);
  }
  await eventually(() => send('SET greeting hello'));
  return {
    ...app,
    greeting: () => send('GET greeting'),
    claim: () => get('PersistentVolumeClaim', namespace, `data-${name}-0`),
  };
}

export const nodeContainer = (script) => ({
  name: 'main',
  image: 'node:24-slim',
  command: ['node', '-e', `process.on('SIGTERM', () => process.exit(1)); ${script}`],
});
export const UNTIL_STOPPED = 'setTimeout(() => {}, 600_000)';

/** Resolves once its pod is ready, with that pod. */
export async function startJob(namespace, name, script, labels = {}) {
  const spec = { restartPolicy: 'Never', containers: [nodeContainer(script)] };
  await create('Job', namespace, name, { spec: { backoffLimit: 0, template: { metadata: { labels }, spec } } });
  return eventually(async () => (await podsOf(namespace, `job-name=${name}`)).find(({ isReady }) => isReady));
}

/** Waits until each controller's status, `wakegate status` and an Event all give this reason. */
export async function blockedBy(app, reason, type = 'Warning') {
  for (const controller of await wakegatePods('controller')) {
    await eventually(
      () => app.status(controller),
      ({ blockers }) => blockers?.some((one) => one.reason === reason),
    );
  }
  await app.told(new RegExp(`${type} ${reason}: kept awake`));
  await eventually(
    async () => wakegate('status', '--url', `${(await leader()).ip}:9090`),
    (table) => new RegExp(`^${app.namespace} +${app.name} +awake .*kept awake \\(${reason}\\)`, 'm').test(table),
  );
}
