import { watchedKind } from '../api/kinds.js';
import { hasLabels, type KubeObject } from '../api/objects.js';
import { find, labelsAt, rootOf, textAt } from '../api/paths.js';
import { TRY_SELECTOR_TAKEOVER } from '../interception/blockers.js';
import { type Subject, type Warning, warn } from './subject.js';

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
  const { networkPolicies } = cluster;
  const clients = interception.own === 'nothing' ? [] : networkPolicies.againstClients(workload, service.spec.ports);
  return [
    ...warn(
      'PeerAuthentication',
      strict,
      "sidecars will refuse the proxies, which call the pods' addresses; make the app's port PERMISSIVE",
    ),
    ...warn(
      'NetworkPolicy',
      [networkPolicies.againstProxies(workload)],
      "it shuts the proxies out, so the app will be kept awake; admit Wakegate's namespace",
    ),
    ...warn(
      'NetworkPolicy',
      clients.filter(({ egress }) => egress),
      "its pods may call the app but not the proxies, to which the Service will also route; allow Wakegate's namespace",
    ),
    ...warn(
      'Service',
      [service.spec.sessionAffinity === 'ClientIP' && interception.own !== 'always' && service],
      `with sessionAffinity a direct client stays on its pod, where the safety net cannot see it; set ${TRY_SELECTOR_TAKEOVER}`,
    ),
  ];
}
