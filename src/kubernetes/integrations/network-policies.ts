import { z } from 'zod';
import { LABEL_SELECTOR, type LabelSelector, matchesSelector } from '../../settings/label-selector.js';
import { identityOf, type KubeObject, type Labels } from '../api/objects.js';
import { PROXY_PORTS } from '../names.js';

const PEER = z.object({
  podSelector: LABEL_SELECTOR.optional(),
  namespaceSelector: LABEL_SELECTOR.optional(),
  ipBlock: z.unknown().optional(),
});
const PORT = z.object({
  port: z.union([z.number(), z.string()]).optional(),
  endPort: z.coerce.number().optional(),
  protocol: z.string().default('TCP'),
});
const RULE = z
  .object({ from: z.array(PEER).optional(), to: z.array(PEER).optional(), ports: z.array(PORT).optional() })
  .transform(({ from = [], to = [], ports = [] }) => ({ peers: [...from, ...to], ports }));
const SPEC = z.object({
  podSelector: LABEL_SELECTOR.default({}),
  policyTypes: z.array(z.string()).optional(),
  ingress: z.array(RULE).optional(),
  egress: z.array(RULE).optional(),
});

type Rule = z.output<typeof RULE>;
export type Peer = z.output<typeof PEER>;

export interface NetworkPolicy extends KubeObject {
  readonly podSelector: LabelSelector;
  /** Each is undefined if the policy does not limit that direction. */
  readonly ingress: readonly Rule[] | undefined;
  readonly egress: readonly Rule[] | undefined;
}

/** The pods of one workload. */
export interface Pods {
  readonly namespace: string;
  readonly labels: Labels;
  matchesNamespace(selector: LabelSelector): boolean;
}

export function readNetworkPolicy(raw: KubeObject & { readonly spec?: unknown }): NetworkPolicy {
  const { podSelector = {}, policyTypes, ingress = [], egress } = SPEC.safeParse(raw.spec).data ?? { policyTypes: [] };
  const types = policyTypes ?? ['Ingress', ...(egress ? ['Egress'] : [])];
  return {
    metadata: identityOf(raw.metadata),
    podSelector,
    ingress: types.includes('Ingress') ? ingress : undefined,
    egress: types.includes('Egress') ? (egress ?? []) : undefined,
  };
}

/** Whether one of its egress rules may name the pods of another namespace. */
export function reachesOut({ egress = [] }: NetworkPolicy): boolean {
  return egress.some(({ peers }) => peers.length === 0 || peers.some((peer) => peer.namespaceSelector ?? peer.ipBlock));
}

/** The policies whose pods may call the app on one of these ports, and may not call the proxies. */
export function keepingFromProxies(
  candidates: readonly NetworkPolicy[],
  policiesIn: (namespace: string) => readonly NetworkPolicy[],
  { app, ports, proxies }: { app: Pods; ports: readonly (string | number)[]; proxies: Pods },
): NetworkPolicy[] {
  const allowsApp = (policy: NetworkPolicy): boolean =>
    policy.egress?.some((rule) => names(policy, rule, app) && ports.some((port) => opens(rule, port, port))) === true;
  const allowsProxies = (policy: NetworkPolicy): boolean =>
    policy.egress?.some((rule) => names(policy, rule, proxies) && opens(rule, ...PROXY_PORTS)) === true;
  // Policies add up. Another one is sure to select the same pods if it asks for no other label.
  const covers = ({ podSelector }: NetworkPolicy, other: NetworkPolicy): boolean =>
    !podSelector.matchExpressions?.length && matchesSelector(podSelector, other.podSelector.matchLabels ?? {});
  return candidates
    .filter((policy) => allowsApp(policy) && !allowsProxies(policy))
    .filter(
      (policy) => !policiesIn(policy.metadata.namespace).some((one) => allowsProxies(one) && covers(one, policy)),
    );
}

/** One of the policies on these pods, unless some policy admits `peer`. With no peer, it must admit every pod to the proxy ports. */
export function shuttingOut(policies: readonly NetworkPolicy[], pods: Pods, peer?: Pods): NetworkPolicy | undefined {
  const limiting = policies.filter(({ ingress, podSelector }) => ingress && matchesSelector(podSelector, pods.labels));
  const isEmpty = (selector: LabelSelector = {}): boolean =>
    Object.keys(selector.matchLabels ?? {}).length + (selector.matchExpressions?.length ?? 0) === 0;
  const admitsAll = (rule: Rule): boolean =>
    opens(rule, ...PROXY_PORTS) &&
    (rule.peers.length === 0 ||
      rule.peers.some((one) => one.namespaceSelector && isEmpty(one.namespaceSelector) && isEmpty(one.podSelector)));
  const admits = (policy: NetworkPolicy): boolean =>
    policy.ingress?.some((rule) => (peer ? names(policy, rule, peer) : admitsAll(rule))) === true;
  return limiting.some(admits) ? undefined : limiting[0];
}

/**
 * Who may call these pods on a port, given by its number and its names, as a policy in any namespace would write them.
 * Undefined if everybody may.
 */
export function admittedPeers(
  policies: readonly NetworkPolicy[],
  labels: Labels,
  port: readonly (string | number)[],
): Peer[] | undefined {
  const limiting = policies.filter(({ ingress, podSelector }) => ingress && matchesSelector(podSelector, labels));
  const rules = limiting
    .toSorted((a, b) => (a.metadata.name < b.metadata.name ? -1 : 1))
    .flatMap(({ ingress = [] }) => ingress.filter((rule) => port.some((one) => opens(rule, one, one))));
  if (limiting.length === 0 || rules.some(({ peers }) => peers.length === 0)) return undefined;
  const namespaceSelector = { matchLabels: { 'kubernetes.io/metadata.name': limiting[0]?.metadata.namespace ?? '' } };
  return rules.flatMap(({ peers }) => peers.map((peer) => (peer.ipBlock ? peer : { namespaceSelector, ...peer })));
}

/** The addresses of pods are not known ahead, so an `ipBlock` is taken to hold them all. */
function names({ metadata }: NetworkPolicy, { peers }: Rule, pods: Pods): boolean {
  const isNamed = ({ podSelector = {}, namespaceSelector, ipBlock }: Rule['peers'][number]): boolean =>
    ipBlock !== undefined ||
    (matchesSelector(podSelector, pods.labels) &&
      (namespaceSelector ? pods.matchesNamespace(namespaceSelector) : metadata.namespace === pods.namespace));
  return peers.length === 0 || peers.some(isNamed);
}

function opens({ ports }: Rule, first: string | number, last: string | number): boolean {
  const holds = ({ port, endPort = Number(port) }: Rule['ports'][number]): boolean =>
    port === undefined ||
    (typeof port === 'string' ? port === first : port <= Number(first) && Number(last) <= endPort);
  return ports.length === 0 || ports.some((one) => one.protocol === 'TCP' && holds(one));
}
