import { isSameJson } from '../../../support/json.js';
import { LABELS, recordName } from '../../names.js';
import { type AppRecord, RECORD_VERSION } from '../../record.js';
import type { Announcer } from '../cluster/announcer.js';
import type { Cluster } from '../cluster/cluster.js';

/** Writes the app's ConfigMap if it differs, and tells what is new in it. */
export async function publish(record: AppRecord, cluster: Cluster, announcer: Announcer): Promise<undefined> {
  const existing = cluster.published(record);
  if (isSameJson(existing?.app, record)) return;
  const data = { version: RECORD_VERSION, app: JSON.stringify(record) };
  const metadata = { namespace: cluster.scope.namespace, name: recordName(record), labels: { [LABELS.holds]: 'app' } };
  const created = { metadata, data };
  await (existing ? cluster.records.patch(metadata, { data }) : cluster.records.create(created));
  const known = new Set(troublesOf(existing?.app));
  for (const trouble of troublesOf(record)) if (!known.has(trouble)) announcer.tell(record, 'problem', trouble);
  if (isSameJson(existing?.app?.annotations, record.annotations)) return;
  announcer.tell(record, 'settings', existing?.app?.annotations ? 'settings changed' : 'opted in');
}

function troublesOf(record: AppRecord | undefined): string[] {
  return record ? [...record.problems, ...record.obstacles.map((obstacle) => `kept awake: ${obstacle}`)] : [];
}
