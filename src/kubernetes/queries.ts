import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { isOptedIn } from '../settings/cluster-settings.js';
import {
  decodeDay,
  REPORT,
  type Report,
  type ReportQuery,
  reportOn,
  STATUS_LIST,
  type StatusList,
} from '../status/index.js';
import { ignore, UserError } from '../support/errors.js';
import { isSameJson } from '../support/json.js';
import type { ApiClient } from './api/client.js';
import { KINDS, pathOf } from './api/kinds.js';
import { listAll } from './api/list.js';
import type { ConfigMap, KubeObject, Named } from './api/objects.js';
import { LABELS, SAVE_ANNOTATION } from './names.js';
import { ask } from './questions.js';
import { daysIn, USAGE_SELECTOR } from './usage-days.js';

// What `wakegate status` and `wakegate report` read from a cluster, with the client's own rights.

const NAMESPACES_AT_ONCE = 8;
const SAVE_MS = 3000;
const LOOK_MS = 100;

/** With no namespace, it asks each that has a front Service. */
export async function statusInCluster(
  api: ApiClient,
  namespace: string | undefined,
  app: string | undefined,
): Promise<StatusList> {
  const services = await servicesToAsk(api, namespace);
  const all: StatusList = { apps: [], left: [] };
  while (services.length > 0) {
    const asking = services
      .splice(0, NAMESPACES_AT_ONCE)
      .map((one) => ask(api, one, { version: 1, topic: 'status', app }, STATUS_LIST));
    // Every question removes its annotations before a failure ends the command.
    await Promise.allSettled(asking);
    for (const { apps, left } of await Promise.all(asking)) {
      all.apps.push(...apps);
      all.left.push(...left);
    }
  }
  return all;
}

/** Undefined if the namespace has no Service to ask through, as when it has been deleted. */
export async function reportOfNamespace(
  api: ApiClient,
  namespace: string,
  query: ReportQuery,
): Promise<Report | undefined> {
  const [service] = await servicesToAsk(api, namespace);
  return service && ask(api, service, { version: 1, topic: 'report', query }, REPORT);
}

/** Reads what is stored in Wakegate's own namespace, so it also works while no controller runs. */
export async function storedReport(api: ApiClient, home: string, query: ReportQuery): Promise<Report> {
  const list = (): Promise<ConfigMap[]> =>
    listAll(api, pathOf(KINDS.ConfigMap, home), { labelSelector: USAGE_SELECTOR });
  const latest = (await list()).at(-1);
  if (!latest)
    throw new UserError(
      `the namespace ${home} has no figures yet. If Wakegate is installed elsewhere, add --wakegate-namespace`,
    );
  // A reader who may not ask gets the figures as they were last saved, and the report says when that was.
  await askToSave(api, latest).catch(ignore);
  const days = [...daysIn(await list()).values()];
  return reportOn(
    days.flatMap((text) => decodeDay(text) ?? []),
    query,
  );
}

/** An idle cluster writes nothing by itself, so the leader is asked to. */
async function askToSave(api: ApiClient, { metadata: { namespace, name } }: ConfigMap): Promise<void> {
  const path = pathOf(KINDS.ConfigMap, namespace, name);
  const { data } = await api.call<ConfigMap>({
    method: 'PATCH',
    path,
    body: { metadata: { annotations: { [SAVE_ANNOTATION]: randomUUID() } } },
  });
  for (const deadline = performance.now() + SAVE_MS; performance.now() < deadline; await sleep(LOOK_MS))
    if (!isSameJson((await api.call<ConfigMap>({ path })).data, data)) return;
}

/** One Service of each namespace. A user's own is taken only where no app has got as far as a front Service. */
async function servicesToAsk(api: ApiClient, namespace: string | undefined): Promise<Named[]> {
  const path = pathOf(KINDS.Service, namespace);
  const fronts = await listAll<KubeObject>(api, path, { labelSelector: LABELS.frontOf });
  const living = fronts.map(({ metadata }) => metadata).filter(({ deletionTimestamp }) => !deletionTimestamp);
  if (living.length > 0 || namespace === undefined)
    return [...new Map(living.map((one) => [one.namespace, one])).values()];
  const own = (await listAll<KubeObject>(api, path, {})).map(({ metadata }) => metadata);
  const parent = await api.call<KubeObject>({ path: pathOf(KINDS.Namespace, undefined, namespace) }).catch(ignore);
  return own.filter(({ annotations }) => isOptedIn(annotations) || isOptedIn(parent?.metadata.annotations)).slice(0, 1);
}
