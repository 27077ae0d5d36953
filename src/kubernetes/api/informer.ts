import { setMaxListeners } from 'node:events';
import { ignore, messageOf, UserError } from '../../support/errors.js';
import { isSameJson } from '../../support/json.js';
import { waitUntil } from '../../support/wait.js';
import { type ApiClient, hasStatus, unlessMissing } from './client.js';
import { withoutOurClaim } from './field-owners.js';
import { type Kind, pathOf } from './kinds.js';
import { type KubeObject, keyOf, type Metadata, type Named } from './objects.js';
import { type Connection, Reflector, type Source } from './reflector.js';
import { Store } from './store.js';

/** Undefined for all. */
export type Namespaces = readonly string[] | undefined;

const REFUSALS_TO_GO_ON = 6;
const MOST_CONFLICTS = 5;

/** One kind as the cluster has it. What is written through it shows in it at once, ahead of the watch. */
export class Informer<Raw extends KubeObject, T extends KubeObject = Raw> extends Store<T> {
  readonly kind: Kind;
  protected readonly api: ApiClient;
  private readonly reflectors: Reflector<Raw, T>[];

  constructor(connection: Connection, source: Source<Raw, T>, namespaces: Namespaces) {
    super((err, key) => connection.log.error({ err }, '%s', `cannot follow the ${source.kind.kind} ${key}`));
    this.kind = source.kind;
    this.api = connection.api;
    this.reflectors = (namespaces ?? [undefined]).map(
      (namespace) => new Reflector(connection, source, namespace, this),
    );
    setMaxListeners(0, connection.signal);
  }

  /** A namespace that was deleted, or a custom resource that is broken, must not keep all else from starting. */
  get isSynced(): boolean {
    const mayLag = this.kind.isOptional || this.reflectors.length > 1;
    return this.reflectors.every(({ isSynced, refusals }) => isSynced || (mayLag && refusals >= REFUSALS_TO_GO_ON));
  }

  hasRead(wanted: string): boolean {
    return this.reflectorFor(wanted)?.isSynced ?? false;
  }

  get syncError(): unknown {
    return this.reflectors.find((reflector) => !reflector.isSynced && reflector.lastError)?.lastError;
  }

  start(): void {
    for (const reflector of this.reflectors) void reflector.run();
  }

  /** For objects that come from files. One whose fields have other types than the API server allows is left out. */
  fill(objects: readonly Raw[]): void {
    const read = objects.flatMap((raw) => this.reflectors[0]?.read(raw) ?? []);
    for (const reflector of this.reflectors) reflector.replaceAll(read, undefined);
  }

  async create(object: { metadata: Named }): Promise<void> {
    const { apiVersion, kind } = this.kind;
    const path = pathOf(this.kind, object.metadata.namespace);
    this.remember(await this.api.call<Raw>({ method: 'POST', path, body: { apiVersion, kind, ...object } }));
  }

  /** An array is a JSON Patch, and an object a merge patch. */
  async patch({ namespace, name }: Named, body: object, subresource?: string): Promise<Raw> {
    const path = pathOf(this.kind, namespace, name) + (subresource ? `/${subresource}` : '');
    const raw = await this.api.call<Raw>({ method: 'PATCH', path, body });
    this.remember(raw);
    return raw;
  }

  /** For a user's object: its fields keep their owners, so that the user's next server-side apply meets no conflict. */
  async patchUnclaimed(id: Named, body: object): Promise<void> {
    const before = await this.read(id);
    // The edit is made. A claim that is left shows in the informer, and is dropped then.
    await this.unclaimFrom(await this.patch(id, body), before.metadata).catch(ignore);
  }

  async unclaim(id: Named): Promise<void> {
    await this.read(id)
      .then((raw) => this.unclaimFrom(raw))
      .catch(unlessMissing);
  }

  async remove({ namespace, name, uid }: Named & { readonly uid?: string }): Promise<void> {
    const path = pathOf(this.kind, namespace, name);
    await this.api.call({ method: 'DELETE', path, body: { preconditions: { uid } } }).catch(unlessMissing);
    if (this.get(keyOf({ namespace, name }))?.metadata.uid === uid) this.delete(keyOf({ namespace, name }));
  }

  private read({ namespace, name }: Named): Promise<Raw> {
    return this.api.call<Raw>({ path: pathOf(this.kind, namespace, name) });
  }

  /** It takes a write of its own, as the server adds the writer of a change to whatever list it is given. */
  private async unclaimFrom(raw: Raw, before?: Metadata): Promise<void> {
    for (let { metadata } = raw, conflicts = 0; ; conflicts++) {
      const managedFields = withoutOurClaim(metadata.managedFields ?? [], before?.managedFields);
      if (isSameJson(managedFields, metadata.managedFields ?? [])) return;
      try {
        await this.patch(metadata, { metadata: { resourceVersion: metadata.resourceVersion, managedFields } });
        return;
      } catch (error) {
        if (!hasStatus(error, 409) || conflicts >= MOST_CONFLICTS) throw error;
        ({ metadata } = await this.read(metadata));
      }
    }
  }

  private remember(raw: Raw): void {
    this.reflectorFor(raw.metadata.namespace)?.remember(raw);
  }

  private reflectorFor(wanted: string): Reflector<Raw, T> | undefined {
    return this.reflectors.find(({ namespace = wanted }) => namespace === wanted);
  }
}

/** An informer of any kind, without the methods that return its objects. */
export type AnyInformer = Syncing &
  Pick<
    Informer<KubeObject>,
    'kind' | 'hasRead' | 'fill' | 'create' | 'patch' | 'patchUnclaimed' | 'unclaim' | 'remove'
  >;

export interface Syncing {
  readonly isSynced: boolean;
  readonly syncError: unknown;
  start(): void;
}

/** Resolves once each has a first full list. Without a limit it waits out any failure of the API server. */
export async function sync(informers: readonly Syncing[], limitMs = Number.POSITIVE_INFINITY): Promise<void> {
  for (const informer of informers) informer.start();
  if (await waitUntil(() => informers.every((informer) => informer.isSynced), limitMs)) return;
  const error = informers.find((informer) => informer.syncError)?.syncError ?? 'the API server does not respond';
  throw new UserError(`cannot read the cluster: ${messageOf(error)}`);
}
