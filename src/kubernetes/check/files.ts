import { ANNOTATION_PREFIX, ownAnnotations, readAccepted } from '../../settings/cluster-settings.js';
import { settingWarnings } from '../../settings/warnings.js';
import type { KindDefinition } from '../../settings/workload-kinds.js';
import type { Kind } from '../api/kinds.js';
import { hasLabels, type KubeObject } from '../api/objects.js';
import { labelsAt, valueAt } from '../api/paths.js';
import { Cluster } from '../controller/cluster/cluster.js';
import { labelKeys, oneLabelKey } from '../controller/cluster/workloads.js';
import { ruleAdvice } from '../integrations/argo-cd.js';
import { STOPS_UNASKED } from '../integrations/other-scalers.js';
import { LABELS } from '../names.js';
import { describeBlocker, specBlockers } from '../workloads/blockers.js';
import { dryRunAll } from './dry-run.js';
import { ingressWarnings } from './ingress-warnings.js';
import { asObject, type Manifest, placeAll } from './manifest.js';
import { Objects } from './objects.js';
import { podWarnings } from './pod-warnings.js';
import { type Subject, type Warning, warn } from './subject.js';

/** Where each kind has the labels of the pods that it makes. */
const OTHER_PODS = new Map([
  ['Job', 'spec/template/metadata/labels'],
  ['CronJob', 'spec/jobTemplate/spec/template/metadata/labels'],
  ['Pod', 'metadata/labels'],
]);

/** What these objects, applied together, would do other than the user may expect. None of it is a mistake. */
export async function warningsAbout(
  written: readonly Manifest[],
  workloadKinds: readonly KindDefinition[] = [],
): Promise<{ at: Manifest; text: string }[]> {
  const { manifests, namespaces } = placeAll(written);
  const all = async ({ kind }: Kind): Promise<KubeObject[]> =>
    manifests.flatMap((one) => (one.kind === kind && asObject(one)) || []);
  const cluster = await Cluster.of(
    { all },
    { namespace: 'wakegate', routeNamespaces: namespaces, suspends: true, workloadKinds },
  );
  const objects = new Objects({ all });
  const warnings: Warning[] = [];
  for (const { resolved } of (await dryRunAll(cluster, namespaces)).values()) {
    const { namespace, workload: ref } = resolved.record;
    const workload = ref && cluster.workload(namespace, ref);
    for (const blocker of workload ? specBlockers(cluster.environments.profileOf(workload)) : [])
      warnings.push(...warn(ref?.kind ?? '', [workload], `it will be ${describeBlocker(blocker)}`));
    if (!resolved.interception) continue;
    const subject = { ...resolved, cluster, objects };
    warnings.push(
      ...resolved.record.obstacles.flatMap((one) =>
        warn('Service', [resolved.service], `the app will be kept awake: ${one}`),
      ),
      ...(await ingressWarnings(subject)),
      ...(await replicaWarnings(subject)),
      ...(await podWarnings(subject)),
    );
  }
  const byId = new Map(manifests.map((one) => [one.metadata.uid, one]));
  return [
    ...written.flatMap(annotationWarnings),
    ...[...warnings, ...selectedByMistake(manifests, cluster)].flatMap(({ at, text }) => {
      const manifest = byId.get(at.metadata.uid);
      return manifest ? [{ at: manifest, text }] : [];
    }),
  ];
}

function annotationWarnings(at: Manifest): { at: Manifest; text: string }[] {
  const written = ownAnnotations(at.metadata.annotations);
  const warnings = written.size > 0 ? settingWarnings(readAccepted(Object.fromEntries(written))) : [];
  return warnings.map(({ key, cause }) => ({ at, text: `${ANNOTATION_PREFIX}${key}: ${cause}` }));
}

/** Who else sets the workload's replica count, and who else needs its pods. */
async function replicaWarnings({ record, backend, cluster, objects }: Subject): Promise<Warning[]> {
  const workload = record.workload && cluster.workload(record.namespace, record.workload);
  if (!workload) return [];
  const { metadata, ref, adapter } = workload;
  const written = valueAt(await objects.get(adapter.resource, metadata), adapter.field);
  const { suspend } = adapter;
  const setsReplicas = suspend
    ? !adapter.optIn && String(written) === String(suspend.awake ?? null)
    : Number(written) > 0;
  const siblings = cluster
    .servicesSelecting(workload)
    .filter((one) => one !== backend && !cluster.managedService(one.metadata))
    .filter((one) => ![LABELS.frontOf, LABELS.podsOf].some((label) => one.metadata.labels?.[label]));
  return [
    ...warn(
      ref.kind,
      [setsReplicas && workload],
      `each deploy sets \`${adapter.field.at(-1)}\` again, which wakes the app and undoes its scaling; leave it out${workload.managingTool === 'argo-cd' ? `. Or keep it. ${ruleAdvice(ref)}` : ''}`,
    ),
    ...cluster
      .scalersOf(metadata.namespace, ref)
      .flatMap((one) => [
        ...warn(one.summary.kind, [one.stopsUnasked && one], `it ${STOPS_UNASKED}`),
        ...warn(one.summary.kind, [one.summary.paused && one], 'it is paused, and Wakegate obeys that too'),
      ]),
    ...warn(
      'Service',
      siblings,
      `it selects the pods of ${record.name}, and has no endpoints while they sleep; opt it in too`,
    ),
  ];
}

/** Jobs and bare pods that an opted-in Service selects. */
function selectedByMistake(manifests: readonly Manifest[], cluster: Cluster): Warning[] {
  const selecting = cluster.records.index(({ app }) => (app ? oneLabelKey(app, app.selector) : []));
  return manifests.flatMap((at) => {
    const path = OTHER_PODS.get(at.kind);
    // A pod that was exported from a cluster may be a replica.
    if (!path || at.metadata.labels?.['pod-template-hash'] || at.metadata.labels?.['controller-revision-hash'])
      return [];
    const labels = labelsAt(at, path);
    return labelKeys(at.metadata.namespace, labels)
      .flatMap(selecting)
      .flatMap(({ app }) => (app && hasLabels(labels, app.selector) ? [app.name] : []))
      .map((name) => ({
        at,
        text: `the Service ${name} selects its pods, which are no replicas of the app; give them other labels`,
      }));
  });
}
