import { setTimeout as sleep } from 'node:timers/promises';
import { ignore, messageOf } from '../../support/errors.js';
import type { Log } from '../../support/log.js';
import { printable } from '../../support/text.js';
import { backoffMs } from '../../support/wait.js';
import { type ApiClient, ApiError, hasStatus, retryAfterMs } from './client.js';
import { untilGroupMayExist } from './groups.js';
import { type Kind, pathOf } from './kinds.js';
import { pagesOf, type Selectors } from './list.js';
import { isNewer, type KubeObject, keyOf } from './objects.js';
import { checkShape } from './shapes.js';
import type { Store } from './store.js';

export interface Source<Raw, T> extends Selectors {
  readonly kind: Kind;
  /** Keeps what is needed of an object. */
  trim(raw: Raw): T;
}

export interface Connection {
  readonly api: ApiClient;
  readonly log: Log;
  readonly signal: AbortSignal;
  /** How long a watch lasts. One that is still open a little later has gone silent. */
  readonly watchSeconds?: number;
}

type WatchEvent<Raw> =
  | { readonly type: 'ADDED' | 'MODIFIED' | 'DELETED' | 'BOOKMARK'; readonly object: Raw }
  | { readonly type: 'ERROR'; readonly object: { readonly code: number; readonly message: string } };

const LONGEST_CAUSE = 200;
const WATCH_SECONDS = 20;
const SILENCE_SLACK_MS = 3000;

/** Mirrors one kind, in one namespace or all, into a store: list, watch, and again whatever goes wrong. */
export class Reflector<Raw extends KubeObject, T extends KubeObject> {
  /** Set once a first list has succeeded. */
  isSynced = false;
  lastError: unknown;
  /** How often in a row the server has answered, but with a refusal. One that asks for a wait counts once a second. */
  refusals = 0;
  /** How far the stream has come; undefined when a list is due. */
  private version: string | undefined;
  /** Which of the kind's API versions is read: 0 for the newest. */
  private olderBy = 0;

  constructor(
    private readonly connection: Connection,
    private readonly source: Source<Raw, T>,
    readonly namespace: string | undefined,
    private readonly store: Store<T>,
  ) {}

  async run(): Promise<void> {
    const { api, signal, log } = this.connection;
    for (let failures = 0; !signal.aborted; ) {
      const startedAt = performance.now();
      let pauseMs = 0;
      try {
        if (this.version === undefined) await this.list();
        await this.watch();
        // A server that ends each watch at once is failing too.
        failures = performance.now() - startedAt < 500 ? failures + 1 : 0;
      } catch (error) {
        failures = performance.now() - startedAt > 10_000 ? 1 : failures + 1;
        // 504 is the response to a version that the server has not reached, as after a restore of its data.
        if (hasStatus(error, 404, 410, 504)) this.version = undefined;
        if (hasStatus(error, 404) && this.source.kind.isOptional) {
          pauseMs = 1;
          if (this.tryNextVersion()) {
            this.replaceAll([], undefined);
            await untilGroupMayExist(api, this.source.kind.apiVersion, signal);
          }
        } else if (!signal.aborted && !hasStatus(error, 410)) {
          this.lastError = error;
          this.refusals = error instanceof ApiError ? this.refusals + Math.max(1, error.retryAfterMs / 1000) : 0;
          pauseMs = retryAfterMs(error);
          const level = failures % 30 === 2 ? 'warn' : 'debug';
          log[level]('%s', `cannot watch ${this.source.kind.plural}: ${messageOf(error)}`);
        }
      }
      if (failures > 0) pauseMs ||= backoffMs(failures, 100, 2000) * (0.5 + Math.random() / 2);
      await sleep(pauseMs, undefined, { signal }).catch(ignore);
    }
  }

  /** Takes an object that was read or written directly, unless the stream has already passed it. */
  remember(raw: Raw): void {
    if (this.version === undefined || isNewer(raw.metadata.resourceVersion, this.version)) this.put(raw);
  }

  private get path(): string {
    const { kind } = this.source;
    return pathOf({ ...kind, apiVersion: kind.olderVersions[this.olderBy - 1] ?? kind.apiVersion }, this.namespace);
  }

  /** True once every version has been tried. */
  private tryNextVersion(): boolean {
    this.olderBy = (this.olderBy + 1) % (this.source.kind.olderVersions.length + 1);
    return this.olderBy === 0;
  }

  private async list(): Promise<void> {
    const items: T[] = [];
    let version: string | undefined;
    for await (const page of pagesOf<Raw>(this.connection.api, this.path, this.source)) {
      for (const raw of page.items) items.push(...this.read(raw));
      version = page.metadata.resourceVersion;
    }
    this.replaceAll(items, version);
  }

  replaceAll(items: readonly T[], version: string | undefined): void {
    const listed = new Set(items.map((item) => keyOf(item.metadata)));
    this.version = version;
    for (const item of items) {
      if (this.store.get(keyOf(item.metadata))?.metadata.resourceVersion !== item.metadata.resourceVersion)
        this.store.set(item);
    }
    for (const { metadata } of this.store.values()) {
      const isOurs = this.namespace === undefined || metadata.namespace === this.namespace;
      if (isOurs && !listed.has(keyOf(metadata))) this.store.delete(keyOf(metadata));
    }
    this.isSynced = true;
  }

  private async watch(): Promise<void> {
    const { api, signal, watchSeconds = WATCH_SECONDS } = this.connection;
    const { labelSelector, fieldSelector } = this.source;
    const seconds = Math.round(watchSeconds * (1 + Math.random() / 2));
    const ending = new AbortController();
    const end = (): void => ending.abort();
    const timer = setTimeout(end, seconds * 1000 + SILENCE_SLACK_MS);
    signal.addEventListener('abort', end);
    const query = {
      labelSelector,
      fieldSelector,
      watch: 'true',
      allowWatchBookmarks: 'true',
      resourceVersion: this.version,
      timeoutSeconds: String(seconds),
    };
    try {
      for await (const event of api.stream<WatchEvent<Raw>>({ path: this.path, query }, ending.signal)) {
        if (event.type === 'ERROR') throw new ApiError(event.object.code, event.object.message);
        this.version = event.object.metadata.resourceVersion;
        if (event.type === 'DELETED') this.remove(event.object);
        else if (event.type !== 'BOOKMARK') this.put(event.object);
      }
    } finally {
      clearTimeout(timer);
      signal.removeEventListener('abort', end);
    }
  }

  private put(raw: Raw): void {
    const known = this.store.get(keyOf(raw.metadata))?.metadata.resourceVersion;
    if (known === undefined || isNewer(raw.metadata.resourceVersion, known))
      for (const object of this.read(raw)) this.store.set(object);
  }

  /** A custom resource may hold anything. One that cannot be read stays as it last was, or else is skipped. */
  read(raw: Raw): T[] {
    try {
      checkShape(this.source.kind.kind, raw);
      return [this.source.trim(raw)];
    } catch (error) {
      const [key, cause] = [keyOf(raw.metadata), printable(messageOf(error).slice(0, LONGEST_CAUSE))];
      this.connection.log.warn('%s', `skipping the ${this.source.kind.kind} ${key}, which cannot be read: ${cause}`);
      const known = this.store.get(key);
      return known?.metadata.uid === raw.metadata.uid ? [known] : [];
    }
  }

  private remove({ metadata }: Raw): void {
    const known = this.store.get(keyOf(metadata))?.metadata.resourceVersion;
    if (known !== undefined && !isNewer(known, metadata.resourceVersion)) this.store.delete(keyOf(metadata));
  }
}
