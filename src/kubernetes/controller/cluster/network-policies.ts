import { type LabelSelector, matchesSelector } from '../../../settings/label-selector.js';
import { Informer, type Namespaces } from '../../api/informer.js';
import { KINDS } from '../../api/kinds.js';
import type { KubeObject, Labels, ServicePort } from '../../api/objects.js';
import type { Connection } from '../../api/reflector.js';
import {
  admittedPeers,
  keepingFromProxies,
  type NetworkPolicy,
  type Peer,
  type Pods,
  reachesOut,
  readNetworkPolicy,
  shuttingOut,
} from '../../integrations/network-policies.js';
import type { Service } from '../../interception/selector.js';
import { GUARDED_POLICY } from '../../names.js';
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
    super(
      connection,
      { kind: KINDS.NetworkPolicy, trim: readNetworkPolicy },
      watched && [...new Set([...watched, ownNamespace])],
    );
  }

  /** The chart has it with `networkPolicy.enabled`. The controller then opens the proxies' ports. */
  get guard(): NetworkPolicy | undefined {
    return this.get(`${this.ownNamespace}/${GUARDED_POLICY}`);
  }

  get own(): NetworkPolicy[] {
    return this.in(this.ownNamespace);
  }

  /** Who may call a Service's port on the pods behind it. Undefined if everybody may. */
  clientsOf({ metadata, spec }: Service, workload: Workload | undefined, port: ServicePort): Peer[] | undefined {
    // An operator may give its pods labels that no template shows.
    const labels = { ...workload?.podLabels, ...spec.selector };
    return admittedPeers(this.in(metadata.namespace), labels, targetsOf([port], workload));
  }

  /** Why some clients that the app's policies refuse can reach it through the proxies. */
  whyUnguarded(backend: Service | undefined, workload: Workload | undefined, hasHosts: boolean): string | undefined {
    if (!backend?.spec.ports?.some((port) => this.clientsOf(backend, workload, port))) return undefined;
    if (workload && this.againstProxies(workload)) return undefined;
    const lead = 'a NetworkPolicy limits who may call its pods, but any pod can reach it through the proxies';
    if (!this.guard) return `${lead}. Set Wakegate's chart value networkPolicy.enabled`;
    return hasHosts ? `${lead}, on their shared listener. Remove its hosts, and use its front Service` : undefined;
  }

  /** Those under which some client could call the app's pods, and could not call the proxies in their place. */
  againstClients(workload: Workload, servicePorts: readonly ServicePort[] = []): NetworkPolicy[] {
    const { namespace } = workload.metadata;
    const [app, proxies] = [this.podsOf(namespace, workload.podLabels), this.podsOf(this.ownNamespace, PROXY_LABELS)];
    const candidates = [...new Set([...this.in(namespace), ...this.in(ANYWHERE)])];
    const ports = targetsOf(servicePorts, workload);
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

/** A policy may give a port by its name or by its number. */
function targetsOf(servicePorts: readonly ServicePort[], workload: Workload | undefined): (string | number)[] {
  const targets = servicePorts.map(({ port, targetPort = port }) => targetPort);
  const pairs = workload?.template.ports.map(({ name = '', port }) => [name, port]) ?? [];
  return [...targets, ...pairs.filter((pair) => pair.some((one) => targets.includes(one))).flat()];
}
