import { isOptedIn } from '../../settings/cluster-settings.js';
import { SCALED_KINDS } from '../../settings/workload-names.js';
import { find, type Place, rootOf, textAt } from '../api/paths.js';
import { pauseOf, STOPS_UNASKED, stopsUnasked } from '../integrations/other-scalers.js';
import { TRY_SELECTOR_TAKEOVER } from '../interception/modes.js';
import { labelsAt, type Manifest, matches, POD_LABELS } from './manifest.js';
import { inSameNamespace, type Subject, type Warning } from './subject.js';

/** What concerns the pods behind the Service: who counts them, and who may reach them. */
export function podWarnings(subject: Subject): Warning[] {
  const { backendService } = subject.settings;
  const backend =
    inSameNamespace(subject, 'Service').find(({ metadata }) => metadata.name === backendService) ?? subject.at;
  const workload = inSameNamespace(subject, ...SCALED_KINDS).find((one) =>
    selects(backend, 'spec/selector', one, false),
  );
  if (!workload) return [];
  const warn = (manifests: readonly Manifest[], text: string): Warning[] => manifests.map((at) => ({ at, text }));
  const scalers = inSameNamespace(subject, 'HorizontalPodAutoscaler', 'ScaledObject').filter(
    (one) => textAt(rootOf(one), 'spec/scaleTargetRef/name') === workload.metadata.name,
  );
  const siblings = inSameNamespace(subject, 'Service').filter(
    (one) => one !== backend && !isOptedIn(one.metadata.annotations) && selects(one, 'spec/selector', workload, false),
  );
  const strict = inSameNamespace(subject, 'PeerAuthentication').filter(
    (one) =>
      textAt(rootOf(one), 'spec/mtls/mode') === 'STRICT' &&
      find(rootOf(one), 'spec/portLevelMtls').length === 0 &&
      selects(one, 'spec/selector/matchLabels', workload, true),
  );
  const policies = inSameNamespace(subject, 'NetworkPolicy').filter(
    (one) => limitsIngress(one) && selects(one, 'spec/podSelector/matchLabels', workload, true),
  );
  const clients = inSameNamespace(subject, 'NetworkPolicy').filter(
    (one) =>
      selects(one, 'spec/egress/*/to/*/podSelector/matchLabels', workload, false) &&
      !mayLetProxies(one, 'egress', 'to'),
  );
  const isSticky = textAt(rootOf(subject.at), 'spec/sessionAffinity') === 'ClientIP';
  const { safetyNet, trafficAutowire } = subject.settings;
  const isServiceIntercepted = trafficAutowire.includes('service');
  return [
    ...warn(
      Number(textAt(rootOf(workload), 'spec/replicas')) > 0 ? [workload] : [],
      'each deploy sets `replicas` again, which wakes the app and undoes its scaling; leave it out',
    ),
    ...warn(scalers.filter(stopsUnasked), `it ${STOPS_UNASKED}`),
    ...warn(
      scalers.filter(({ metadata }) => pauseOf(metadata.annotations)),
      'it is paused, and Wakegate obeys that too',
    ),
    ...warn(
      siblings,
      `it selects the pods of ${subject.at.metadata.name}, and has no endpoints while they sleep; opt it in too`,
    ),
    ...warn(strict, "sidecars will refuse the proxies, which call the pods' addresses; make the app's port PERMISSIVE"),
    ...warn(
      policies.some((one) => mayLetProxies(one, 'ingress', 'from')) ? [] : policies.slice(0, 1),
      "it shuts the proxies out, so the app will be kept awake; admit Wakegate's namespace",
    ),
    ...warn(
      safetyNet || isServiceIntercepted ? clients : [],
      "its pods may call the app but not the proxies, to which the Service will also route; allow Wakegate's namespace",
    ),
    ...warn(
      isSticky && !isServiceIntercepted ? [subject.at] : [],
      `with sessionAffinity a direct client stays on its pod, where the safety net cannot see it; set ${TRY_SELECTOR_TAKEOVER}`,
    ),
  ];
}

/** Whether the labels at this path are all on the workload's pods. */
function selects(manifest: Manifest, path: string, workload: Manifest, isEmptyAll: boolean): boolean {
  const selector = labelsAt(manifest, path);
  return (isEmptyAll && selector.length === 0) || matches(selector, labelsAt(workload, POD_LABELS));
}

function limitsIngress(policy: Manifest): boolean {
  const types = find(rootOf(policy), 'spec/policyTypes/*').map(({ value }) => value);
  return types.length === 0 || types.includes('Ingress');
}

/** Wakegate's namespace and addresses are not known here, so a rule that might take them in passes. */
function mayLetProxies(policy: Manifest, rules: string, peersKey: string): boolean {
  const mayMatch = (peer: Place, selector: string): boolean =>
    find(peer, `${selector}/matchLabels/*`).every(({ value }) => /wakegate|^proxy$/.test(String(value)));
  const mayBeProxy = (peer: Place): boolean =>
    find(peer, 'ipBlock').length > 0 ||
    (find(peer, 'namespaceSelector').length > 0 &&
      mayMatch(peer, 'namespaceSelector') &&
      mayMatch(peer, 'podSelector'));
  return find(rootOf(policy), `spec/${rules}/*`).some((rule) => {
    const peers = find(rule, `${peersKey}/*`);
    return peers.length === 0 || peers.some(mayBeProxy);
  });
}
