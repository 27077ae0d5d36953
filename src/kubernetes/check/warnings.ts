import { isOptedIn, ownAnnotations, readService } from '../../settings/cluster-settings.js';
import { ingressWarnings } from './ingress-warnings.js';
import { asService, type Manifest, placedIn } from './manifest.js';
import { podWarnings } from './pod-warnings.js';
import type { Subject, Warning } from './subject.js';

/** What these objects, applied together, would do other than the user may expect. None of it is a mistake. */
export function warningsAbout(manifests: readonly Manifest[]): Warning[] {
  return manifests.flatMap((one) => {
    if (one.kind !== 'Service' || !isOptedIn(one.metadata.annotations)) return [];
    const namespace = one.metadata.namespace || 'default';
    const at = placedIn(namespace, one);
    const service = asService(at);
    const settings = service && readService(ownAnnotations(one.metadata.annotations), service.spec).settings;
    if (!service || !settings) return [];
    const others = manifests.filter((other) => other !== one).map((other) => placedIn(namespace, other));
    const subject: Subject = { at, service, settings, others };
    return [...ingressWarnings(subject), ...podWarnings(subject)];
  });
}
