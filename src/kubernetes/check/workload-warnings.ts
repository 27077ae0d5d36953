import {
  annotatedChoice,
  choiceIn,
  discardChoiceIn,
  ownAnnotations,
  passedOn,
  readAccepted,
} from '../../settings/cluster-settings.js';
import { SCALED_KINDS, workerName } from '../../settings/workload-names.js';
import { keyOf } from '../api/objects.js';
import { ROUTE_KINDS } from '../routes/backends.js';
import { readRoute } from '../routes/route.js';
import { describeBlocker, specBlockers } from '../workloads/blockers.js';
import { profileOf, type ServiceFacts } from '../workloads/profile.js';
import { readTemplate } from '../workloads/template.js';
import { asService, labelsAt, type Manifest, matches, POD_LABELS } from './manifest.js';
import type { Warning } from './subject.js';

interface ServiceInFile extends ServiceFacts {
  /** Its own, or that of its `backend-service`. */
  readonly selector: readonly string[];
}

/** Where each kind has the labels of the pods that it makes. */
const OTHER_PODS = new Map([
  ['Job', POD_LABELS],
  ['CronJob', 'spec/jobTemplate/spec/template/metadata/labels'],
  ['Pod', 'metadata/labels'],
]);

/** What would keep the workloads of one namespace from being stopped, whether it or their Services opt them in. */
export function workloadWarnings(manifests: readonly Manifest[], defaults: ReadonlyMap<string, string>): Warning[] {
  const services = servicesIn(manifests, defaults);
  const optedIn = services.filter(({ choice }) => choice ?? choiceIn(defaults));
  const blocked = manifests.flatMap((at) => {
    const kind = SCALED_KINDS.find((one) => one === at.kind);
    if (!kind) return [];
    const labels = labelsAt(at, POD_LABELS);
    const own = services.filter(({ settings: { workload: named }, selector }) =>
      named ? named.name === at.metadata.name && (named.kind ?? kind) === kind : matches(selector, labels),
    );
    const name = workerName({ kind, name: at.metadata.name });
    const isNamed = optedIn.some(({ settings }) => settings.wakeWith.includes(name));
    const isOptedOut = annotatedChoice(at.metadata.annotations) === false;
    const isTaken = own.some(({ choice }) => choice === true) || (!isOptedOut && (isNamed || takes(defaults, own)));
    const profile = profileOf({
      template: readTemplate(at),
      services: own,
      isNamed,
      ownDiscards: [at, ...own.map((one) => one.service)].map((one) =>
        discardChoiceIn(ownAnnotations(one.metadata.annotations)),
      ),
      namespaceDiscards: discardChoiceIn(defaults),
    });
    return (isTaken ? specBlockers(profile) : []).map((blocker) => ({
      at,
      text: `it will be ${describeBlocker(blocker)}`,
    }));
  });
  return [...blocked, ...manifests.flatMap((at) => selectedByMistake(at, optedIn))];
}

function takes(defaults: ReadonlyMap<string, string>, services: readonly ServiceInFile[]): boolean {
  return choiceIn(defaults) === true && services.every(({ choice }) => choice !== false);
}

function servicesIn(manifests: readonly Manifest[], defaults: ReadonlyMap<string, string>): ServiceInFile[] {
  const routes = manifests.flatMap((one) => {
    const kind = ROUTE_KINDS.find((known) => known === one.kind);
    return kind ? [readRoute(kind, one)] : [];
  });
  const routed = new Set(routes.flatMap(({ backends }) => backends.map(keyOf)));
  return manifests.flatMap((at) => {
    const service = asService(at);
    if (!service) return [];
    const { annotations } = at.metadata;
    const settings = readAccepted(Object.fromEntries([...passedOn(defaults), ...ownAnnotations(annotations)]));
    const isRouted = routed.has(keyOf(at.metadata));
    const backend =
      settings.backendService &&
      manifests.find(({ kind, metadata }) => kind === 'Service' && metadata.name === settings.backendService);
    const selector = labelsAt(backend || at, 'spec/selector');
    return [{ service, selector, settings, isRouted, choice: annotatedChoice(annotations) }];
  });
}

/** Jobs and bare pods that an opted-in Service selects. */
function selectedByMistake(at: Manifest, optedIn: readonly ServiceInFile[]): Warning[] {
  const path = OTHER_PODS.get(at.kind);
  // A pod that was exported from a cluster may be a replica.
  if (!path || at.metadata.labels?.['pod-template-hash'] || at.metadata.labels?.['controller-revision-hash']) return [];
  const labels = labelsAt(at, path);
  return optedIn
    .filter(({ selector }) => matches(selector, labels))
    .map(({ service }) => ({
      at,
      text: `the Service ${service.metadata.name} selects its pods, which are no replicas of the app; give them other labels`,
    }));
}
