import { z } from 'zod';
import { parseJson } from '../../support/json.js';
import type { Labels } from '../api/objects.js';

/** On a front Service: the keys that were copied, so that those which others wrote there are left alone. */
export const COPIED_ANNOTATION = 'wakegate.dev/copied';
export const NEG_ANNOTATION = 'cloud.google.com/neg';

const COPIED = z.object({ version: z.literal(1), keys: z.array(z.string()) });
const NEG = z.object({
  ingress: z.boolean().optional(),
  exposed_ports: z.record(z.string(), z.object({ name: z.string().optional() })).optional(),
});

/** Domains, with their subdomains, whose annotations do harm on a second Service. All others are copied. */
const HARMFUL_DOMAINS = [
  'wakegate.dev',
  // Ownership: the tool would adopt the front Service, or prune it.
  'kubectl.kubernetes.io',
  'helm.sh',
  'argocd.argoproj.io',
  'argo-rollouts.argoproj.io',
  'fluxcd.io',
  'kapp.k14s.io',
  'config.kubernetes.io',
  'config.k8s.io',
  'configmanagement.gke.io',
  'configsync.gke.io',
  'objectset.rio.cattle.io',
  'spinnaker.io',
  // A DNS name, an address or a load balancer, which would be claimed or made twice.
  'external-dns.alpha.kubernetes.io',
  'external-dns.kubernetes.io',
  'metallb.universe.tf',
  'metallb.io',
  'kube-vip.io',
  'lbipam.cilium.io',
  'tailscale.com',
  // Scrape hints: the proxies would be scraped as if they were the app.
  'prometheus.io',
  'ad.datadoghq.com',
  'k8s.grafana.com',
];
const HARMFUL_KEYS = [
  /^service\.(beta\.)?kubernetes\.io\/(aws|azure|do|oci|alibaba-cloud)-(load-?balancer|dns-label|pip|pls)/,
  /^io\.cilium\/lb-ipam/,
  // One Secret, or one set of mappings, for one Service.
  /^service\.(alpha|beta)\.openshift\.io\/serving-cert/,
  /^getambassador\.io\/config$/,
  // What controllers report of the Service itself.
  /^cloud\.google\.com\/neg-status$/,
  /^field\.cattle\.io\/publicEndpoints$/,
];

/** The annotations of an app's Service that its front Service carries too. */
export function copiedAnnotations(annotations: Labels = {}): Record<string, string> {
  const copied = Object.fromEntries(Object.entries(annotations).filter(([key]) => !isHarmful(key)));
  const neg = parseJson(NEG, copied[NEG_ANNOTATION]);
  if (!neg?.exposed_ports) return copied;
  // Standalone NEGs belong to the app's Service; only the Ingress needs some of the front's.
  const { [NEG_ANNOTATION]: _, ...others } = copied;
  return neg.ingress ? { ...others, [NEG_ANNOTATION]: '{"ingress":true}' } : others;
}

/** What a merge patch must say for the front Service to follow the app's. Null removes a key. */
export function annotationChanges(ofService: Labels | undefined, ofFront: Labels = {}): Record<string, string | null> {
  const copied = copiedAnnotations(ofService);
  const keys = Object.keys(copied).sort();
  const earlier = parseJson(COPIED, ofFront[COPIED_ANNOTATION])?.keys ?? [];
  const wanted: Record<string, string | null> = {
    ...Object.fromEntries(earlier.map((key) => [key, null])),
    ...copied,
    [COPIED_ANNOTATION]: keys.length > 0 ? JSON.stringify({ version: 1, keys }) : null,
  };
  const neg = wanted[NEG_ANNOTATION];
  if (neg !== undefined) wanted[NEG_ANNOTATION] = withExposedPorts(neg, ofFront[NEG_ANNOTATION]);
  const present = new Map(Object.entries(ofFront));
  return Object.fromEntries(Object.entries(wanted).filter(([key, value]) => value !== (present.get(key) ?? null)));
}

/** GKE's Gateway controller adds the ports of its own NEGs to that annotation, on the Service that a route names. */
function withExposedPorts(wanted: string | null, present: string | undefined): string | null {
  const { ingress: had = false, exposed_ports } = parseJson(NEG, present) ?? {};
  if (!present || !exposed_ports) return wanted;
  const { ingress = false } = parseJson(NEG, wanted ?? undefined) ?? {};
  return ingress === had ? present : JSON.stringify({ ingress, exposed_ports });
}

export function namedNegOf(annotations: Labels = {}): string | undefined {
  const ports = parseJson(NEG, annotations[NEG_ANNOTATION])?.exposed_ports ?? {};
  return Object.values(ports).find(({ name }) => name)?.name;
}

function isHarmful(key: string): boolean {
  const domain = `.${key.includes('/') ? key.split('/')[0] : ''}`;
  return HARMFUL_DOMAINS.some((one) => domain.endsWith(`.${one}`)) || HARMFUL_KEYS.some((one) => one.test(key));
}
