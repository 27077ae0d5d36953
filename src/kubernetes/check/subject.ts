import type { KubeObject } from '../api/objects.js';
import type { Cluster } from '../controller/cluster/cluster.js';
import type { Fronted } from '../controller/traffic/index.js';
import type { Objects } from './objects.js';

/** An opted-in Service with the record that it would get, among the other objects. */
export interface Subject extends Fronted {
  readonly cluster: Cluster;
  readonly objects: Objects;
}

export interface Warning {
  readonly at: KubeObject & { readonly kind: string };
  readonly text: string;
}

export function warn(kind: string, objects: readonly (KubeObject | false | undefined)[], text: string): Warning[] {
  return objects.flatMap((one) => (one ? [{ at: { kind, metadata: one.metadata }, text }] : []));
}
