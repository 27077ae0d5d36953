import { setTimeout as sleep } from 'node:timers/promises';
import { ownAnnotations } from '../../../settings/cluster-settings.js';
import { ignore, messageOf } from '../../../support/errors.js';
import { ApiError, unlessMissing } from '../../api/client.js';
import { Informer, type Namespaces } from '../../api/informer.js';
import { KINDS, pathOf } from '../../api/kinds.js';
import { hasLabels, identityOf, type KubeObject, type Metadata } from '../../api/objects.js';
import type { Connection } from '../../api/reflector.js';
import { type ManagingTool, managingToolOf } from '../../integrations/reverts.js';

export interface NamespaceDefaults extends KubeObject {
  /** Our annotations without their prefix, over those that the chart's `namespaceDefaults` give it. */
  readonly written: ReadonlyMap<string, string>;
  readonly isEnding: boolean;
  readonly isAmbient: boolean;
  readonly managingTool?: ManagingTool;
}

type DefaultsOf = (namespace: Metadata) => ReadonlyMap<string, string>;

export const AMBIENT = { 'istio.io/dataplane-mode': 'ambient' };

const LOOK_MS = 5000;

/** The Namespaces' annotations. A Role can grant the reading of its own Namespace, but no watch, so named ones are polled. */
export class NamespaceInformer extends Informer<KubeObject, NamespaceDefaults> {
  private readonly ambient = new Set<string>();
  private readonly known = new Set<string>();
  private readonly refused = new Set<string>();

  constructor(
    private readonly connection: Connection,
    private readonly named: Namespaces,
    private readonly defaultsOf: DefaultsOf,
  ) {
    super(connection, { kind: KINDS.Namespace, trim: (raw) => trim(raw, defaultsOf) }, named && []);
    this.onChange((now, before) => {
      if (now?.isAmbient) this.ambient.add(now.metadata.name);
      else if (before) this.ambient.delete(before.metadata.name);
    });
  }

  override get isSynced(): boolean {
    return this.named?.every((name) => this.known.has(name) || this.refused.has(name)) ?? super.isSynced;
  }

  override hasRead(name: string): boolean {
    return this.named ? this.known.has(name) : super.hasRead(name);
  }

  override start(): void {
    super.start();
    for (const name of this.named ?? []) void this.poll(name);
  }

  defaultsIn(name: string): ReadonlyMap<string, string> | undefined {
    return this.get(`/${name}`)?.written;
  }

  /** Whether this namespace is in an Istio ambient mesh, or else some other, whose pods may call it. */
  ambientAround(name: string): 'own' | 'other' | undefined {
    return this.ambient.has(name) ? 'own' : this.ambient.size > 0 ? 'other' : undefined;
  }

  /** All that is in it is being deleted, so there is nothing to keep, wake or restore. */
  isEnding(name: string): boolean {
    return this.get(`/${name}`)?.isEnding ?? false;
  }

  private async poll(name: string): Promise<void> {
    const { api, signal, log } = this.connection;
    while (!signal.aborted) {
      try {
        const raw = await api.call<KubeObject>({ path: pathOf(KINDS.Namespace, undefined, name) }).catch(unlessMissing);
        if (!raw) this.delete(`/${name}`);
        else if (raw.metadata.resourceVersion !== this.get(`/${name}`)?.metadata.resourceVersion)
          this.set(trim(raw, this.defaultsOf));
        this.known.add(name);
      } catch (error) {
        if (error instanceof ApiError && !this.refused.has(name)) {
          this.refused.add(name);
          log.warn('%s', `cannot read the Namespace ${name}: ${messageOf(error)}`);
        }
      }
      await sleep(LOOK_MS, undefined, { signal }).catch(ignore);
    }
  }
}

function trim({ metadata }: KubeObject, defaultsOf: DefaultsOf): NamespaceDefaults {
  return {
    metadata: { ...identityOf(metadata), labels: metadata.labels },
    written: new Map([...defaultsOf(metadata), ...ownAnnotations(metadata.annotations)]),
    managingTool: managingToolOf(metadata),
    isEnding: metadata.deletionTimestamp !== undefined,
    isAmbient: hasLabels(metadata.labels, AMBIENT),
  };
}
