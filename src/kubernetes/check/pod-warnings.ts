import { watchedKind } from '../api/kinds.js';
import { hasLabels, type KubeObject } from '../api/objects.js';
import { find, type Place, rootOf, textAt } from '../api/paths.js';
import { TRY_SELECTOR_TAKEOVER } from '../interception/blockers.js';
import { labelsAt } from './manifest.js';
import { type Subject, type Warning, warn } from './subject.js';

const NETWORK_POLICY = watchedKind('NetworkPolicy', 'networking.k8s.io', 'v1');
const PEER_AUTHENTICATION = watchedKind('PeerAuthentication', 'security.istio.io', 'v1', 'v1beta1');

/** What concerns who may reach the pods behind the Service. */
export async function podWarnings({ service, record, interception, cluster, objects }: Subject): Promise<Warning[]> {
  const workload = record.workload && cluster.workload(record.namespace, record.workload);
  if (!workload) return [];
  const selects = (object: KubeObject, path: string): boolean => hasLabels(workload.podLabels, labelsAt(object, path));
  const strict = (await objects.list(PEER_AUTHENTICATION, record.namespace)).filter(
    (one) =>
      textAt(rootOf(one), 'spec/mtls/mode') === 'STRICT' &&
      find(rootOf(one), 'spec/portLevelMtls').length === 0 &&
      selects(one, 'spec/selector/matchLabels'),
  );
  const all = await objects.list(NETWORK_POLICY, record.namespace);
  const policies = all.filter((one) => limitsIngress(one) && selects(one, 'spec/podSelector/matchLabels'));
  const peers = 'spec/egress/*/to/*/podSelector/matchLabels';
  const clients = all.filter(
    (one) => find(rootOf(one), peers).length > 0 && selects(one, peers) && !mayLetProxies(one, 'egress', 'to'),
  );
  return [
    ...warn(
      'PeerAuthentication',
      strict,
      "sidecars will refuse the proxies, which call the pods' addresses; make the app's port PERMISSIVE",
    ),
    ...warn(
      'NetworkPolicy',
      policies.some((one) => mayLetProxies(one, 'ingress', 'from')) ? [] : policies.slice(0, 1),
      "it shuts the proxies out, so the app will be kept awake; admit Wakegate's namespace",
    ),
    ...warn(
      'NetworkPolicy',
      interception.own === 'nothing' ? [] : clients,
      "its pods may call the app but not the proxies, to which the Service will also route; allow Wakegate's namespace",
    ),
    ...warn(
      'Service',
      [service.spec.sessionAffinity === 'ClientIP' && interception.own !== 'always' && service],
      `with sessionAffinity a direct client stays on its pod, where the safety net cannot see it; set ${TRY_SELECTOR_TAKEOVER}`,
    ),
  ];
}

function limitsIngress(policy: KubeObject): boolean {
  const types = find(rootOf(policy), 'spec/policyTypes/*').map(({ value }) => value);
  return types.length === 0 || types.includes('Ingress');
}

/** Wakegate's namespace and addresses are not known here, so a rule that might take them in passes. */
function mayLetProxies(policy: KubeObject, rules: string, peersKey: string): boolean {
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
