import { z } from 'zod';
import type { SourceNode } from '../../settings/yaml-source.js';
import type { KubeObject } from '../api/objects.js';

/** An object as a file has it. Its scalars are text, but for the numbers that the controller reads. */
export interface Manifest extends KubeObject {
  readonly kind: string;
  readonly spec?: unknown;
  readonly file: string;
  readonly line: number;
}

const NUMBER_KEY = /^(replicas|port|containerPort|minReplicas|\w+ReplicaCount|\w+Seconds)$/;
const LABELS_KEY = /^(labels|annotations|matchLabels|selector)$/;
const CLUSTER_KINDS = ['Namespace', 'IngressClass'];
const LABELS = z.record(z.string(), z.string()).optional().catch(undefined);
const TEXT = z.string().optional();
const OBJECT = z.object({
  kind: z.string(),
  metadata: z.object({ name: z.string(), namespace: z.string().default(''), labels: LABELS, annotations: LABELS }),
  spec: z.unknown().optional(),
});
const SERVICE_SPEC = z.object({
  type: TEXT,
  clusterIP: TEXT,
  internalTrafficPolicy: TEXT,
  sessionAffinity: TEXT,
  selector: LABELS,
  externalIPs: z.array(z.string()).optional(),
  ports: z.array(
    z.object({
      name: TEXT,
      port: z.coerce.number(),
      protocol: TEXT,
      appProtocol: TEXT,
      targetPort: z.union([z.coerce.number(), z.string()]).optional(),
    }),
  ),
});

export function manifestsIn(file: string, documents: readonly SourceNode[]): Manifest[] {
  const known = new Map<SourceNode, unknown>();
  return documents
    .flatMap((document) => document.entries?.get('items')?.value.items ?? [document])
    .flatMap((node) => {
      const object = OBJECT.safeParse(plain(node, known)).data;
      if (!object) return [];
      return [{ ...object, metadata: { ...object.metadata, uid: '', resourceVersion: '' }, file, line: node.line }];
    });
}

/** Undefined for a Service that the API server would refuse. */
export function asObject({ kind, metadata, spec }: Manifest): (KubeObject & { readonly spec?: unknown }) | undefined {
  if (kind !== 'Service') return { metadata, spec };
  const read = SERVICE_SPEC.safeParse(spec).data;
  return read && { metadata, spec: read };
}

/** An object that names no namespace is taken to be applied in each one that the files name. Each gets a uid. */
export function placeAll(written: readonly Manifest[]): { manifests: Manifest[]; namespaces: string[] } {
  const named = written.map(({ kind, metadata }) => (kind === 'Namespace' ? metadata.name : metadata.namespace));
  const namespaces = named.some(Boolean) ? [...new Set(named.filter(Boolean))] : ['default'];
  const manifests = written.flatMap((one) => {
    const own = one.metadata.namespace;
    return (CLUSTER_KINDS.includes(one.kind) ? [''] : own ? [own] : namespaces).map((namespace) => ({
      ...one,
      metadata: { ...one.metadata, namespace, uid: `${one.kind}/${namespace}/${one.metadata.name}` },
    }));
  });
  // As in an apply, the last copy of an object wins.
  return { manifests: [...new Map(manifests.map((one) => [one.metadata.uid, one])).values()], namespaces };
}

/** A node that aliases repeat is made once. */
function plain(node: SourceNode, known: Map<SourceNode, unknown>, ownKey = ''): unknown {
  if (!known.has(node)) {
    const isNumber = (key: string, text = ''): boolean =>
      NUMBER_KEY.test(key) && /^\d+$/.test(text) && !LABELS_KEY.test(ownKey);
    const entries =
      node.entries &&
      [...node.entries].map(([key, { value }]) => [
        key,
        isNumber(key, value.text) ? Number(value.text) : plain(value, known, key),
      ]);
    known.set(
      node,
      node.items?.map((item) => plain(item, known)) ?? (entries ? Object.fromEntries(entries) : node.text),
    );
  }
  return known.get(node);
}
