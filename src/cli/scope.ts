import { podNamespace } from '../kubernetes/api/credentials.js';
import type { Scope } from '../kubernetes/controller/cluster/cluster.js';
import type { ScopeOptions } from './cluster-options.js';

export function scopeOf({ namespace = podNamespace() ?? 'wakegate', watchNamespaces }: ScopeOptions): Scope {
  return { namespace, watchNamespaces: watchNamespaces.length > 0 ? watchNamespaces : undefined };
}
