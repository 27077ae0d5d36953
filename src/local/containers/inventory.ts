import { networkInterfaces } from 'node:os';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { z } from 'zod';
import { ignore, messageOf } from '../../support/errors.js';
import { parseJson } from '../../support/json.js';
import type { Log } from '../../support/log.js';
import { readProc } from '../replicas/sockets.js';
import { type Engine, isMissing } from './engine.js';
import { CONTAINER, type Container, nameOf, SUMMARY, type Summary } from './objects.js';
import type { Standpoint } from './place.js';

const EVENT = z.object({ Action: z.string(), Actor: z.object({ ID: z.string() }) });
const INFO = z.object({ OperatingSystem: z.string(), SecurityOptions: z.array(z.string()).nullish() });
/** Events that leave the list as it was. */
const QUIET = /^(exec|attach|detach|top|resize|copy|archive|init|cleanup|sync|mount|unmount|kill|health_status)/;
const RETRY_MS = 500;
/** A stream of events can fall silent without closing. */
const RELIST_MS = 5000;
const LIST_TIMEOUT_MS = 10_000;

/** The engine's containers, kept current by its events. */
export class Inventory {
  containers: readonly Summary[] = [];
  /** Wakegate's own container, if it runs in one. */
  self: Container | undefined;
  /** Set while the engine is away. `containers` is then as it was last seen. */
  problem: string | undefined;
  hasListed = false;
  /** The engine runs in a VM or without root, so its networks are not this machine's. */
  private isApart = false;
  private readonly followers = new Map<string, () => void>();
  /** The ids or names of those that have just been stopped. Before Docker 28.3, the list may still say that they run. */
  private readonly doubted = new Set<string>();
  private readonly closing = new AbortController();
  private listing: Promise<void> = Promise.resolve();
  private nextListing: Promise<void> | undefined;

  constructor(
    readonly engine: Engine,
    private readonly log: Log,
    private readonly onChange: () => void,
  ) {}

  get standpoint(): Standpoint {
    const interfaces = this.isApart ? [] : Object.values(networkInterfaces());
    const ownAddresses = interfaces.flatMap((all = []) => all.map(({ address }) => address));
    return { self: this.self, ownAddresses, isRemote: this.engine.isRemote };
  }

  /** Resolves after the first try, whether the engine was there or not. */
  open(): Promise<void> {
    return new Promise((onTried) => void this.followForever(onTried));
  }

  close(): void {
    this.closing.abort();
  }

  /** Calls back whenever the container may have changed. Returns the function that ends that. */
  follow(id: string, onNews: () => void): () => void {
    this.followers.set(id, onNews);
    return (): void => void (this.followers.get(id) === onNews && this.followers.delete(id));
  }

  /** Has the list checked against the container itself, until the two agree. */
  doubt(idOrName: string): void {
    this.doubted.add(idOrName);
  }

  /** Resolves when a list that was asked for after this call is in, or has failed. */
  refresh(): Promise<void> {
    this.nextListing ??= this.listing.then(() => {
      this.nextListing = undefined;
      this.listing = this.list().catch((error) => this.noteAway(error));
      return this.listing;
    });
    return this.nextListing;
  }

  private async followForever(onTried: () => void): Promise<void> {
    const { signal } = this.closing;
    while (!signal.aborted) {
      await this.followEvents(onTried).catch((error) => this.noteAway(error));
      onTried();
      await sleep(RETRY_MS, undefined, { signal }).catch(ignore);
    }
  }

  private async followEvents(onListed: () => void): Promise<void> {
    const { engine } = this;
    await engine.agreeOnVersion(LIST_TIMEOUT_MS);
    this.self ??= await this.findSelf();
    // A proxy before the socket may not allow this call.
    const info = await engine.read(INFO, 'GET', '/info', { timeoutMs: LIST_TIMEOUT_MS }).catch(ignore);
    this.isApart = /Docker Desktop|name=rootless/.test(`${info?.OperatingSystem} ${info?.SecurityOptions}`);
    const query = { filters: JSON.stringify({ type: ['container'] }) };
    const events = await engine.open('GET', '/events', { query, timeoutMs: 0, signal: this.closing.signal });
    const closed = new Promise((resolve) => events.on('close', resolve));
    createInterface({ input: events })
      .on('error', ignore)
      .on('line', (line) => this.onEvent(parseJson(EVENT, line)));
    const timer = setInterval(() => void this.refresh(), RELIST_MS);
    await this.refresh();
    onListed();
    await closed;
    clearInterval(timer);
    await this.refresh();
  }

  private onEvent(event: z.infer<typeof EVENT> | undefined): void {
    if (!event || event.Action.startsWith('exec')) return;
    if (/^(die|stop|destroy)/.test(event.Action)) this.doubt(event.Actor.ID);
    this.followers.get(event.Actor.ID)?.();
    if (!QUIET.test(event.Action)) void this.refresh();
  }

  private async list(): Promise<void> {
    const call = { query: { all: '1' }, timeoutMs: LIST_TIMEOUT_MS };
    const settled = new Set(this.doubted);
    const containers: Summary[] = [];
    for (const listed of await this.engine.read(z.array(SUMMARY), 'GET', '/containers/json', call)) {
      const keys = [listed.Id, nameOf(listed)];
      const State =
        listed.State === 'running' && keys.some((key) => this.doubted.has(key))
          ? await this.stateOf(listed)
          : listed.State;
      if (State !== listed.State) for (const key of keys) settled.delete(key);
      if (State !== undefined) containers.push({ ...listed, State });
    }
    for (const key of settled) this.doubted.delete(key);
    const stateOf = (all: readonly Summary[], id: string): string | undefined => all.find(({ Id }) => Id === id)?.State;
    const [before, wasAway] = [this.containers, this.problem !== undefined];
    this.containers = containers;
    this.problem = undefined;
    this.hasListed = true;
    if (wasAway) this.log.info('the container engine is back');
    for (const [id, onNews] of this.followers) if (wasAway || stateOf(before, id) !== stateOf(containers, id)) onNews();
    this.onChange();
  }

  /** Undefined once it is removed. */
  private stateOf({ Id }: Summary): Promise<string | undefined> {
    return this.engine.read(CONTAINER, 'GET', `/containers/${Id}/json`, { timeoutMs: LIST_TIMEOUT_MS }).then(
      ({ State }) => State.Status,
      (error) => (isMissing(error) ? undefined : Promise.reject(error)),
    );
  }

  private noteAway(error: unknown): void {
    if (this.closing.signal.aborted) return;
    if (this.problem === undefined)
      this.log.warn('%s', `${messageOf(error)}${this.hasListed ? '; running containers go on serving' : ''}`);
    this.problem = messageOf(error);
  }

  /** Both engines mount /etc/hostname from a folder that is named for the container. */
  private async findSelf(): Promise<Container | undefined> {
    const [, id] = /containers\/([0-9a-f]{64})\/\S* \/etc\/hostname /.exec(readProc('self/mountinfo')) ?? [];
    if (id === undefined) return undefined;
    const inspected = this.engine.read(CONTAINER, 'GET', `/containers/${id}/json`);
    return inspected.catch((error) => (isMissing(error) ? undefined : Promise.reject(error)));
  }
}
