import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { DISMISSAL_MS } from '../scaling/index.js';
import { ANNOTATION_PREFIX, ownAnnotations, readAnnotations } from '../settings/cluster-settings.js';
import { isSameWorkload } from '../settings/workload-names.js';
import { ignore, UserError } from '../support/errors.js';
import { formatDuration, formatTime, printable } from '../support/text.js';
import { type ApiClient, hasStatus, unlessMissing } from './api/client.js';
import { KINDS, pathOf } from './api/kinds.js';
import { type KubeObject, keyOf, type Named } from './api/objects.js';
import type { Reading } from './kinds/adapter.js';
import { adapterOf } from './kinds/adapters.js';
import { readObject } from './kinds/suspension.js';
import { frontName, SLEEP_ANNOTATION, WAKE_ANNOTATION } from './names.js';
import { restoreIn } from './restore-mark.js';
import { changeScale, hasOldPods, objectPath } from './scale.js';
import { listStandbyPods } from './standby/standby-pods.js';
import { readTemplate } from './workloads/template.js';

// Commands by hand. They use the client's own rights, and only in the app's namespace.

type Counts = KubeObject & Reading;

const LOOK_MS = 250;
const SLEEP_LIMIT_MS = DISMISSAL_MS + 5000;
const START_LIMIT_MS = 5 * 60_000;

const AWAKE_UNTIL = `${ANNOTATION_PREFIX}awake-until`;

/** Resolves with what has come of it. `forMs` is how long a wake is to last. */
export async function commandInCluster(api: ApiClient, action: string, app: Named, forMs?: number): Promise<string> {
  const { namespace } = app;
  const frontPath = pathOf(KINDS.Service, namespace, frontName(app.name));
  const restore = restoreIn(await api.call<KubeObject>({ path: frontPath }).catch(unlessMissing));
  if (!restore?.workload) throw new UserError(`${keyOf(app)} is no opted-in Service with a workload`);
  const { workload, replicas } = restore;
  const [adapter, path] = [adapterOf(workload), objectPath({ namespace, workload })];
  const read = async (): Promise<Counts> => {
    const object = await api.call<KubeObject>({ path });
    const reading = readObject(adapter, object);
    if (reading.suspension?.suspendedBy === 'owner')
      throw new UserError(`the owner of the ${workload.kind} ${workload.name} has suspended it, so it stays so`);
    return { ...reading, metadata: object.metadata };
  };
  const reach = async (
    state: string,
    limitMs: number,
    isDone: (counts: Counts) => boolean | Promise<boolean>,
  ): Promise<string> => {
    for (const deadline = performance.now() + limitMs; performance.now() < deadline; await sleep(LOOK_MS))
      if (await isDone(await read())) return `${keyOf(app)} is ${state}.`;
    throw new UserError(`${keyOf(app)} is not ${state} after ${formatDuration(limitMs)}; \`wakegate status\` says why`);
  };
  const isShrunk = async (): Promise<boolean> =>
    restore.standbyCounts !== undefined &&
    (await listStandbyPods(api, namespace)).some(
      ({ mark, size }) => size === 'shrunk' && isSameWorkload(mark?.workload, workload),
    );
  const annotateFront = (key: string, value: string | null): Promise<unknown> =>
    api.call({ method: 'PATCH', path: frontPath, body: { metadata: { annotations: { [key]: value } } } });

  if (action === 'wake') {
    const until = forMs === undefined ? undefined : formatTime(Math.ceil((Date.now() + forMs) / 1000) * 1000);
    const awake = until && forMs ? `awake until ${until}` : 'awake';
    // Somebody who may only scale can still wake an app, though not restart its cooldown.
    await annotateFront(WAKE_ANNOTATION, `${randomUUID()} ${await userOf(api)}`.trim()).catch(async (error) => {
      if (!hasStatus(error, 403) || restore.awaitsTurn || (await isShrunk())) throw error;
    });
    try {
      if (until) await setAwakeUntil(api, app, forMs ? until : null);
      if (await isShrunk()) return await reach(awake, SLEEP_LIMIT_MS, async () => !(await isShrunk()));
      const wake = async ({ spec, status }: Counts): Promise<boolean> => {
        if (spec?.replicas !== 0) return Boolean(status?.readyReplicas);
        if (restore.awaitsTurn) return false;
        const { matchLabels } = spec.selector ?? {};
        const forbidsOverlap = !adapter.hasOrdinals && readTemplate({ spec }).forbidsOverlap;
        if (forbidsOverlap && matchLabels && (await hasOldPods(api, { namespace, workload }, matchLabels)))
          return false;
        // The controller wakes the rest of its group.
        await changeScale(api, { namespace, workload, choose: (current) => current || replicas });
        return false;
      };
      // A write of 0 may have been on its way when the controller heard of this command, so it looks a second time.
      await reach(awake, START_LIMIT_MS, wake);
      await sleep(LOOK_MS);
      return await reach(awake, START_LIMIT_MS, wake);
    } finally {
      await annotateFront(WAKE_ANNOTATION, null).catch(ignore);
    }
  }
  if (action === 'sleep') {
    await setAwakeUntil(api, app, null);
    // Only a controller can have the proxies agree first.
    await annotateFront(SLEEP_ANNOTATION, randomUUID());
    return reach('asleep', SLEEP_LIMIT_MS, ({ spec }) => spec?.replicas === 0 || isShrunk()).finally(() =>
      annotateFront(SLEEP_ANNOTATION, null).catch(ignore),
    );
  }
  if ((await read()).spec?.replicas === 0) return `${keyOf(app)} is asleep, and starts anew at its next wake.`;
  if (!adapter.restart)
    throw new UserError(
      `only its operator can restart a ${workload.kind}; run \`wakegate sleep\` and then \`wakegate wake\``,
    );
  const { spec, by } = adapter.restart(new Date().toISOString());
  await api.call({ method: 'PATCH', path, query: { fieldManager: 'kubectl-rollout' }, body: { spec } });
  if (by) return `${by} is restarting ${keyOf(app)}.`;
  return reach('restarted', START_LIMIT_MS, ({ metadata, spec: wanted, status = {} }) => {
    const counts = [status.replicas, status.updatedReplicas, status.readyReplicas];
    return (
      Number(status.observedGeneration) >= (metadata.generation ?? 0) &&
      counts.every((count = 0) => count === wanted?.replicas)
    );
  });
}

async function setAwakeUntil(api: ApiClient, app: Named, until: string | null): Promise<void> {
  const path = pathOf(KINDS.Service, app.namespace, app.name);
  const { annotations = {} } = (await api.call<KubeObject>({ path })).metadata;
  if (until === (annotations[AWAKE_UNTIL] ?? null)) return;
  const written = ownAnnotations({ ...annotations, [AWAKE_UNTIL]: until ?? '' });
  // An app with a mistake keeps its last good settings, so it would sleep all the same. A Namespace may supply what one needs.
  const mistake =
    until && readAnnotations(written).validationErrors?.find(({ cause }) => !cause.startsWith('it needs'));
  if (mistake)
    throw new UserError(
      printable(`${keyOf(app)} takes no new setting until this is mended: ${mistake.key}: ${mistake.cause}`),
    );
  const body = { metadata: { annotations: { [AWAKE_UNTIL]: until } } };
  await api.call({ method: 'PATCH', path, query: { fieldManager: 'kubectl-annotate' }, body });
}

/** Empty where the API server does not say, as before Kubernetes 1.28. */
async function userOf(api: ApiClient): Promise<string> {
  const [apiVersion, kind] = ['authentication.k8s.io/v1', 'SelfSubjectReview'];
  const review = await api
    .call<{ status?: { userInfo?: { username?: string } } }>({
      method: 'POST',
      path: `/apis/${apiVersion}/selfsubjectreviews`,
      body: { apiVersion, kind },
    })
    .catch(ignore);
  return review?.status?.userInfo?.username ?? '';
}
