import { Informer, type Namespaces } from '../../api/informer.js';
import { KINDS } from '../../api/kinds.js';
import type { Connection } from '../../api/reflector.js';
import { type Node, type RawNode, readNode } from '../../nodes/node.js';

/** The cluster's nodes. A Role cannot grant them, so an installation for some namespaces knows none. */
export class Nodes extends Informer<RawNode, Node> {
  private readonly changedAt = new Map<string, number>();

  constructor(connection: Connection, watched: Namespaces) {
    super(connection, { kind: KINDS.Node, trim: readNode }, watched && []);
    this.onChange((now, before) => {
      if (!now) this.changedAt.delete(before?.metadata.name ?? '');
      else if (now.isReady !== before?.isReady || now.isCordoned !== before.isCordoned)
        this.changedAt.set(now.metadata.name, performance.now());
    });
  }

  get areKnown(): boolean {
    return this.hasRead('');
  }

  /** Whether Kubernetes has marked it NotReady, or it has been deleted. */
  isLost(name: string | undefined): boolean {
    return name !== undefined && this.areKnown && !this.get(`/${name}`)?.isReady;
  }

  /** When it last joined, became ready or was uncordoned. */
  readySince(name: string): number {
    return this.changedAt.get(name) ?? Number.NEGATIVE_INFINITY;
  }
}
