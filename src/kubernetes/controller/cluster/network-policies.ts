import { type LabelSelector, matchesSelector } from '../../../settings/label-selector.js';
import { Informer, type Namespaces } from '../../api/informer.js';
import { KINDS } from '../../api/kinds.js';
import type { KubeObject, Labels, ServicePort } from '../../api/objects.js';
import type { Connection } from '../../api/reflector.js';
import {
  keepingFromProxies,
  type NetworkPolicy,
  type Pods,
  reachesOut,
  readNetworkPolicy,
  shuttingOut,
} from '../../integrations/network-policies.js';
import type { NamespaceInformer } from './namespaces.js';
import type { Workload } from './workloads.js';

const PROXY_LABELS = { 'app.kubernetes.io/name': 'wakegate', 'app.kubernetes.io/component': 'proxy' };
const ANYWHERE = '*';

/** What NetworkPolicies allow between an app, its clients and the proxies. */
export class NetworkPolicies extends Informer<KubeObject, NetworkPolicy> {
  private readonly in = this.index((policy) => [policy.metadata.namespace, ...(reachesOut(policy) ? [ANYWHERE] : [])]);

  constructor(
    connection: Connection,
    watched: Namespaces,
    private readonly ownNamespace: string,
    private readonly namespaces: NamespaceInformer,
  ) {
    super(connection, { kind: KINDS.NetworkPolicy, trim: readNetworkPolicy }, watched);
  }

  /** Those under which some client could call the app's pods, and could not call the proxies in their place. */
  againstClients(workload: Workload, servicePorts: readonly ServicePort[] = []): NetworkPolicy[] {
    const { namespace } = workload.metadata;
    const targets = servicePorts.map(({ port, targetPort = port }) => targetPort);
    // A policy may give a port by its name or by its number.
    const aliases = workload.template.ports
      .map(({ name = '', port }) => [name, port])
      .filter((pair) => pair.some((one) => targets.includes(one)));
    const [app, proxies] = [this.podsOf(namespace, workload.podLabels), this.podsOf(this.ownNamespace, PROXY_LABELS)];
    const candidates = [...new Set([...this.in(namespace), ...this.in(ANYWHERE)])];
    const ports = [...targets, ...aliases.flat()];
    const onProxies = shuttingOut(this.in(this.ownNamespace), proxies);
    return [...keepingFromProxies(candidates, this.in, { app, ports, proxies }), ...(onProxies ? [onProxies] : [])];
  }

  againstProxies({ metadata: { namespace }, podLabels }: Workload): NetworkPolicy | undefined {
    return shuttingOut(
      this.in(namespace),
      this.podsOf(namespace, podLabels),
      this.podsOf(this.ownNamespace, PROXY_LABELS),
    );
  }

  /** Of a Namespace that cannot be read, a selector is taken to match if each of its values has the name in it. */
  private podsOf(namespace: string, labels: Labels): Pods {
    const known = this.namespaces.get(`/${namespace}`)?.metadata.labels;
    const matchesNamespace = (selector: LabelSelector): boolean => {
      const guessed = Object.entries(selector.matchLabels ?? {}).filter(([, value]) => value.includes(namespace));
      return matchesSelector(selector, {
        ...(known ?? Object.fromEntries(guessed)),
        'kubernetes.io/metadata.name': namespace,
      });
    };
    return { namespace, labels, matchesNamespace };
  }
}
