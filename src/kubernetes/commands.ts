import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { DISMISSAL_MS } from '../scaling/index.js';
import { ignore, messageOf, UserError } from '../support/errors.js';
import { isSameJson } from '../support/json.js';
import { formatDuration } from '../support/text.js';
import { type ApiClient, ApiError, unlessMissing } from './api/client.js';
import { KINDS, pathOf } from './api/kinds.js';
import { type KubeObject, keyOf, type Labels, type Named } from './api/objects.js';
import { frontName, SLEEP_ANNOTATION, WAKE_ANNOTATION } from './names.js';
import { restoreIn } from './restore-mark.js';
import { changeScale, hasOldPods } from './scale.js';
import { listStandbyPods } from './standby/standby-pods.js';
import { readTemplate } from './workloads/template.js';

// Commands by hand. They use the client's own rights, and only in the app's namespace.

interface Counts {
  readonly metadata: { readonly generation?: number };
  readonly spec?: { readonly replicas?: number; readonly selector?: { readonly matchLabels?: Labels } };
  readonly status?: {
    readonly observedGeneration?: number | string;
    readonly replicas?: number;
    readonly readyReplicas?: number;
    readonly updatedReplicas?: number;
  };
}

const LOOK_MS = 250;
const SLEEP_LIMIT_MS = DISMISSAL_MS + 5000;
const START_LIMIT_MS = 5 * 60_000;

/** Resolves with what has come of it. */
export function commandInCluster(api: ApiClient, action: string, app: Named): Promise<string> {
  return execute(api, action, app).catch((error) => {
    if (error instanceof UserError) throw error;
    throw new UserError(`${error instanceof ApiError ? '' : 'cannot reach the cluster: '}${messageOf(error)}`);
  });
}

async function execute(api: ApiClient, action: string, app: Named): Promise<string> {
  const { namespace } = app;
  const frontPath = pathOf(KINDS.Service, namespace, frontName(app.name));
  const restore = restoreIn(await api.call<KubeObject>({ path: frontPath }).catch(unlessMissing));
  if (!restore?.workload) throw new UserError(`${keyOf(app)} is no opted-in Service with a workload`);
  const { workload, replicas } = restore;
  const path = pathOf(KINDS[workload.kind], namespace, workload.name);
  const reach = async (
    state: string,
    limitMs: number,
    isDone: (counts: Counts) => boolean | Promise<boolean>,
  ): Promise<string> => {
    for (const deadline = performance.now() + limitMs; performance.now() < deadline; await sleep(LOOK_MS))
      if (await isDone(await api.call<Counts>({ path }))) return `${keyOf(app)} is ${state}.`;
    throw new UserError(`${keyOf(app)} is not ${state} after ${formatDuration(limitMs)}; \`wakegate status\` says why`);
  };
  const isShrunk = async (): Promise<boolean> =>
    restore.standbyCounts !== undefined &&
    (await listStandbyPods(api, namespace)).some(
      ({ mark, size }) => size === 'shrunk' && isSameJson(mark?.workload, workload),
    );
  const askController = async (annotation: string, wait: () => Promise<string>): Promise<string> => {
    const write = (value: string | null): Promise<unknown> =>
      api.call({ method: 'PATCH', path: frontPath, body: { metadata: { annotations: { [annotation]: value } } } });
    await write(randomUUID());
    return wait().finally(() => write(null).catch(ignore));
  };

  if (action === 'wake') {
    if (await isShrunk())
      return askController(WAKE_ANNOTATION, () => reach('awake', SLEEP_LIMIT_MS, async () => !(await isShrunk())));
    await reach('rid of its old pods', START_LIMIT_MS, async ({ spec }) => {
      const mustWait = spec?.replicas === 0 && workload.kind !== 'StatefulSet' && readTemplate({ spec }).forbidsOverlap;
      return !mustWait || !spec.selector?.matchLabels || !(await hasOldPods(api, namespace, spec.selector.matchLabels));
    });
    // The controller wakes the rest of its group.
    await changeScale(api, { namespace, workload, choose: (current) => current || replicas });
    return reach('awake', START_LIMIT_MS, ({ status }) => Boolean(status?.readyReplicas));
  }
  if (action === 'sleep') {
    // Only a controller can have the proxies agree first.
    return askController(SLEEP_ANNOTATION, () =>
      reach('asleep', SLEEP_LIMIT_MS, ({ spec }) => spec?.replicas === 0 || isShrunk()),
    );
  }
  if ((await api.call<Counts>({ path })).spec?.replicas === 0)
    return `${keyOf(app)} is asleep, and starts anew at its next wake.`;
  const now = new Date().toISOString();
  const template = { metadata: { annotations: { 'kubectl.kubernetes.io/restartedAt': now } } };
  const spec = workload.kind === 'Rollout' ? { restartAt: now } : { template };
  await api.call({ method: 'PATCH', path, query: { fieldManager: 'kubectl-rollout' }, body: { spec } });
  if (workload.kind === 'Rollout') return `Argo Rollouts is restarting ${keyOf(app)}.`;
  return reach('restarted', START_LIMIT_MS, ({ metadata, spec: wanted, status = {} }) => {
    const counts = [status.replicas, status.updatedReplicas, status.readyReplicas];
    return (
      Number(status.observedGeneration) >= (metadata.generation ?? 0) &&
      counts.every((count = 0) => count === wanted?.replicas)
    );
  });
}
