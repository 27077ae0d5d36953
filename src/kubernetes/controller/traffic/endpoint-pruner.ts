import { ignore } from '../../../support/errors.js';
import type { ApiClient } from '../../api/client.js';
import { KINDS, pathOf } from '../../api/kinds.js';
import { type EndpointSlice, keyOf, type SliceEndpoint } from '../../api/objects.js';
import { LABELS } from '../../names.js';
import { isOurSlice, type Slices } from '../../pods.js';
import { type Urgency, WorkQueue } from '../cluster/work-queue.js';

export interface PrunerOwner {
  /** The uids of the proxies that do not respond. Empty while a leader can remove them. */
  silentProxies(): readonly string[];
  urgencyOf(appKey: string): Urgency;
}

/**
 * Takes silent proxies out of the endpoints when the leader has gone with them, and the next is not yet elected. It is the
 * only write that needs no Lease: it names the slice's version, removes no last endpoint, and the next leader corrects it.
 */
export class EndpointPruner {
  private readonly queue = new WorkQueue(
    (key) => this.prune(key),
    ignore,
    (key) => this.urgencyOf(key),
  );

  constructor(
    private readonly api: ApiClient,
    private readonly slices: Slices,
    private readonly owner: PrunerOwner,
  ) {}

  look(): void {
    const silent = this.owner.silentProxies();
    for (const slice of silent.length > 0 ? this.slices.values() : [])
      if (without(slice, silent)) this.queue.add(keyOf(slice.metadata));
  }

  private async prune(key: string): Promise<undefined> {
    const slice = this.slices.get(key);
    const endpoints = slice && without(slice, this.owner.silentProxies());
    if (!endpoints) return;
    const { namespace, name, resourceVersion } = slice.metadata;
    const path = pathOf(KINDS.EndpointSlice, namespace, name);
    await this.api.call({ method: 'PATCH', path, body: { metadata: { resourceVersion }, endpoints } });
  }

  private urgencyOf(key: string): Urgency {
    const { namespace, ownerReferences } = this.slices.get(key)?.metadata ?? {};
    return this.owner.urgencyOf(`${namespace}/${ownerReferences?.[0]?.name}`);
  }
}

/** Undefined if the slice is to stay as it is. */
function without(slice: EndpointSlice, silent: readonly string[]): SliceEndpoint[] | undefined {
  if (!isOurSlice(slice) || slice.metadata.labels?.[LABELS.routesTo] !== 'proxies') return undefined;
  const kept = slice.endpoints?.filter(({ targetRef }) => !silent.includes(targetRef?.uid ?? ''));
  return kept?.length && kept.length !== slice.endpoints?.length ? kept : undefined;
}
