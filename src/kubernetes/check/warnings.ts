import {
  ANNOTATION_PREFIX,
  isOptedIn,
  ownAnnotations,
  readAccepted,
  readService,
} from '../../settings/cluster-settings.js';
import { settingWarnings } from '../../settings/warnings.js';
import { ingressWarnings } from './ingress-warnings.js';
import { asService, type Manifest, placedIn } from './manifest.js';
import { podWarnings } from './pod-warnings.js';
import { Related } from './related.js';
import type { Subject, Warning } from './subject.js';
import { workloadWarnings } from './workload-warnings.js';

/** What these objects, applied together, would do other than the user may expect. None of it is a mistake. */
export function warningsAbout(manifests: readonly Manifest[]): Warning[] {
  return [...manifests.flatMap(annotationWarnings), ...serviceWarnings(manifests), ...namespaceWarnings(manifests)];
}

function annotationWarnings(at: Manifest): Warning[] {
  const written = ownAnnotations(at.metadata.annotations);
  const warnings = written.size > 0 ? settingWarnings(readAccepted(Object.fromEntries(written))) : [];
  return warnings.map(({ key, cause }) => ({ at, text: `${ANNOTATION_PREFIX}${key}: ${cause}` }));
}

/** Objects that name no namespace are taken to be applied in each one that the files name. */
function namespaceWarnings(manifests: readonly Manifest[]): Warning[] {
  const nameOf = ({ kind, metadata }: Manifest): string => (kind === 'Namespace' ? metadata.name : metadata.namespace);
  const names = new Set(manifests.map(nameOf).filter(Boolean));
  return [...(names.size > 0 ? names : ['default'])].flatMap((name) => {
    const residents = manifests.filter((one) => [name, ''].includes(nameOf(one))).map((one) => placedIn(name, one));
    const namespace = residents.find(({ kind }) => kind === 'Namespace');
    return workloadWarnings(residents, ownAnnotations(namespace?.metadata.annotations));
  });
}

function serviceWarnings(manifests: readonly Manifest[]): Warning[] {
  const related = new Related(manifests);
  return manifests.flatMap((one) => {
    if (one.kind !== 'Service' || !isOptedIn(one.metadata.annotations)) return [];
    const namespace = one.metadata.namespace || 'default';
    const at = placedIn(namespace, one);
    const service = asService(at);
    const settings = service && readService(ownAnnotations(one.metadata.annotations), service.spec).settings;
    if (!service || !settings) return [];
    const others = related.to(one, namespace, settings.backendService);
    const subject: Subject = { at, service, settings, others };
    return [...ingressWarnings(subject), ...podWarnings(subject)];
  });
}
