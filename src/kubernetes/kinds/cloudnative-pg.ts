import { ANNOTATION_PREFIX } from '../../settings/cluster-settings.js';
import { amountOf, GIB } from '../../settings/resources.js';
import { quote } from '../../support/text.js';
import { KINDS, watchedKind } from '../api/kinds.js';
import type { KubeObject } from '../api/objects.js';
import { find, labelsAt, rootOf, textAt } from '../api/paths.js';
import type { Blocker } from '../workloads/blockers.js';
import type { Adapter } from './adapter.js';
import { ORDINAL_SUFFIX } from './apps.js';

const GROUP = 'postgresql.cnpg.io';
const HIBERNATION = 'cnpg.io/hibernation';
/** The operator hibernates a Cluster only in this phase. */
const HEALTHY = 'Cluster in healthy state';
const ENDED_PHASES = ['completed', 'failed', 'walArchivingFailing', 'invalid backup definition'];

const at = (object: KubeObject, path: string): string | undefined => textAt(rootOf(object), path);

/** A Cluster of CloudNativePG. While it hibernates, the operator removes its pods and keeps their volumes. */
export const CLOUDNATIVE_PG: Adapter = {
  resource: KINDS.Cluster,
  field: ['metadata', 'annotations', HIBERNATION],
  suspend: { asleep: 'on', awake: 'off' },
  podSuffix: ORDINAL_SUFFIX,
  role: 'data-store',
  optIn: { key: 'enabled', isInherited: false },

  read(object) {
    const { name, annotations } = object.metadata;
    const phase = at(object, 'status/phase') ?? 'unknown';
    const total = (resource: string): number =>
      Number(at(object, 'spec/instances') ?? 1) *
      amountOf(at(object, `spec/resources/requests/${resource}`) ?? at(object, `spec/resources/limits/${resource}`));
    const matchLabels = { 'cnpg.io/cluster': name, 'cnpg.io/podRole': 'instance' };
    // A NetworkPolicy may select the pods by any of these.
    const primary = { 'cnpg.io/instanceRole': 'primary', role: 'primary' };
    const labels = { ...labelsAt(object, 'spec/inheritedMetadata/labels'), ...primary, ...matchLabels };
    return {
      spec: { selector: { matchLabels }, template: { metadata: { labels } } },
      status: { readyReplicas: Number(at(object, 'status/readyInstances') ?? 0) },
      requests: { cores: total('cpu'), gib: total('memory') / GIB },
      hangsSync: annotations?.[HIBERNATION] === undefined ? `${HIBERNATION}: "off"` : undefined,
      trouble: phase === HEALTHY ? undefined : `its phase is ${quote(phase)}`,
    };
  },

  async blockers({ name, isBackupCovered, list }) {
    const own = async (kind: string): Promise<KubeObject[]> =>
      (await list(watchedKind(kind, GROUP, 'v1'))).filter((one) => at(one, 'spec/cluster/name') === name);
    const running = (await own('Backup')).find((one) => !ENDED_PHASES.includes(at(one, 'status/phase') ?? ''));
    const schedules = isBackupCovered ? [] : await own('ScheduledBackup');
    const scheduled = schedules.find((one) => find(rootOf(one), 'spec/suspend')[0]?.value !== true);
    const blockers: Blocker[] = [];
    if (running) {
      const message = `the Backup ${running.metadata.name} has not ended. Wait for it, or delete it`;
      blockers.push({ reason: 'BackupRunning', message, effect: 'no-sleep' });
    }
    if (scheduled) {
      const message = `the ScheduledBackup ${scheduled.metadata.name} would fail while it hibernates. Give an app that wakes it a ${ANNOTATION_PREFIX}schedule that covers the time of the backup, or set ${ANNOTATION_PREFIX}discard-data: "true" on the Cluster if backups may be missed`;
      blockers.push({ reason: 'BackupScheduled', message, effect: 'no-sleep' });
    }
    return blockers;
  },
};
