import type { ClusterSettings } from '../../settings/cluster-settings.js';
import type { RawService } from '../api/objects.js';
import type { Manifest } from './manifest.js';

/** An opted-in Service, among the other objects that may concern it. */
export interface Subject {
  readonly at: Manifest;
  readonly service: RawService;
  readonly settings: ClusterSettings;
  readonly others: readonly Manifest[];
}

export interface Warning {
  readonly at: Manifest;
  readonly text: string;
}

export function inSameNamespace({ at, others }: Subject, ...kinds: readonly string[]): Manifest[] {
  return others.filter(({ kind, metadata }) => kinds.includes(kind) && metadata.namespace === at.metadata.namespace);
}
