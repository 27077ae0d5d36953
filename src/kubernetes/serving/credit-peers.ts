import { z } from 'zod';
import { formatAddress } from '../../support/address.js';
import { bearerHeader } from '../../support/bearer.js';
import { codeOf, messageOf } from '../../support/errors.js';
import { fetchText, StatusError } from '../../support/fetch-text.js';
import { parseJson } from '../../support/json.js';
import type { Log } from '../../support/log.js';
import { ADMIN_PORT_NAME } from '../names.js';
import type { Pod } from '../pods.js';

/** On a proxy's admin port. */
export const CREDITS_PATH = '/internal/v1/credits';

const CREDIT_ASK = z.object({
  /** The uid of the asker's pod. */
  from: z.string(),
  app: z.object({ namespace: z.string(), name: z.string() }),
  /** The uid of the app's record. No tenant can read that, so none can make a proxy give up its credits. */
  secret: z.string(),
  /** The most that it claims of one replica, and for how long its oldest request has waited. */
  wanted: z.number(),
  waitedMs: z.number(),
  /** The version of the last answer. */
  seen: z.number().optional(),
});
/** Without a version, it is asked again after a pause. */
const HOLDINGS = z.object({
  version: z.number().optional(),
  claims: z.record(z.string(), z.number()),
  isStranger: z.boolean().optional(),
});

export type CreditAsk = z.infer<typeof CREDIT_ASK>;
export type Holdings = z.infer<typeof HOLDINGS>;

/** A proxy that is silent for this long is taken to have no request, so that a lost node stops no app. */
const SILENT_MS = 3000;
const NOTHING: Holdings = { claims: {} };

export function creditAskIn(query: URLSearchParams): CreditAsk | undefined {
  return parseJson(CREDIT_ASK, query.get('ask') ?? undefined);
}

/** The other proxies, as far as `max-concurrency` is shared with them. Those that are starting or terminating count too. */
export class CreditPeers {
  /** By a pod's uid: since when its answers have been of no use. */
  private readonly failingSince = new Map<string, number>();
  private pods: readonly Pod[] = [];
  private readonly pending = new Set<{ readonly id: string; onGone(): void }>();

  constructor(
    private readonly isOwn: (pod: Pod) => boolean,
    private readonly log: Log,
    private readonly adminToken: string | undefined,
  ) {}

  /** This one included. */
  get count(): number {
    return this.others().length + 1;
  }

  setPods(pods: readonly Pod[]): void {
    this.pods = pods;
    for (const id of this.failingSince.keys()) if (!this.has(id)) this.failingSince.delete(id);
    for (const { id, onGone } of this.pending) if (!this.has(id)) onGone();
  }

  has(id: string): boolean {
    return this.pods.some((pod) => pod.id === id);
  }

  others(): { readonly id: string; readonly isSilent: boolean }[] {
    return this.pods.filter((pod) => !this.isOwn(pod)).map(({ id }) => ({ id, isSilent: this.isSilent(id) }));
  }

  /** Undefined while it is too early to say what that proxy has. */
  async ask(id: string, ask: Omit<CreditAsk, 'from'>): Promise<Holdings | undefined> {
    const pod = this.pods.find((one) => one.id === id);
    if (!pod) return NOTHING;
    // The address of a pod that has ended is silent, so its answer is not waited for.
    return new Promise((resolve) => {
      const entry = { id, onGone: (): void => resolve(NOTHING) };
      this.pending.add(entry);
      void this.call(pod, ask)
        .then(resolve)
        .finally(() => this.pending.delete(entry));
    });
  }

  private async call(pod: Pod, ask: Omit<CreditAsk, 'from'>): Promise<Holdings | undefined> {
    const query = new URLSearchParams({ ask: JSON.stringify({ ...ask, from: this.pods.find(this.isOwn)?.id ?? '' }) });
    const url = `http://${formatAddress({ host: pod.host, port: pod.ports.get(ADMIN_PORT_NAME) ?? 0 })}${CREDITS_PATH}?${query}`;
    const sentAt = performance.now();
    try {
      const holdings = HOLDINGS.parse(
        JSON.parse(await fetchText(url, SILENT_MS, { headers: bearerHeader(this.adminToken) })),
      );
      // A proxy that does not know this one yet would take credits without asking it.
      if (holdings.isStranger) return this.fail(pod, sentAt, 'it does not know this proxy', holdings);
      this.failingSince.delete(pod.id);
      return holdings;
    } catch (error) {
      // No process runs there, or one of a release that shares nothing.
      if (codeOf(error) === 'ECONNREFUSED' || (error instanceof StatusError && error.status === 404)) return NOTHING;
      return this.fail(pod, sentAt, messageOf(error), NOTHING);
    }
  }

  private isSilent(id: string): boolean {
    return performance.now() - (this.failingSince.get(id) ?? Number.POSITIVE_INFINITY) >= SILENT_MS;
  }

  private fail({ id, name }: Pod, sentAt: number, cause: string, assumed: Holdings): Holdings | undefined {
    if (!this.has(id)) return NOTHING;
    const since = this.failingSince.get(id) ?? sentAt;
    this.failingSince.set(id, since);
    if (!this.isSilent(id)) return undefined;
    if (since > Number.NEGATIVE_INFINITY)
      this.log.warn('%s', `max-concurrency may be exceeded, as it cannot be shared with ${name}: ${cause}`);
    this.failingSince.set(id, Number.NEGATIVE_INFINITY);
    return assumed;
  }
}
