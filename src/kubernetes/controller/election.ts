import { setTimeout as sleep } from 'node:timers/promises';
import { ignore, messageOf } from '../../support/errors.js';
import type { Log } from '../../support/log.js';
import { type ApiClient, hasStatus, retryAfterMs, unlessMissing } from '../api/client.js';
import { KINDS, pathOf } from '../api/kinds.js';
import type { Lease } from '../api/objects.js';
import { CONTROLLER_NAME } from '../names.js';

const LEASE_SECONDS = 10;
/** A leader stops acting this long after it sent its last renewal, well before another may take over. */
const LEADS_FOR_MS = 7000;
const RENEW_MS = 2000;
const LOOK_MS = 1000;
const CALL_MS = 2000;

/** Leader election on a Lease. Only this process's own clock is used, so clocks need not agree. */
export class Election {
  private leadsUntil = Number.NEGATIVE_INFINITY;
  /** Another's Lease: when it was first read in this version, and when last. */
  private seen: { readonly version: string; readonly at: number; readonly lastAt: number } | undefined;
  /** As our last renewal left it. If another has written since, the next one is refused. */
  private renewed: Lease | undefined;
  private readonly path: string;

  constructor(
    private readonly api: ApiClient,
    private readonly namespace: string,
    private readonly identity: string,
    private readonly log: Log,
  ) {
    this.path = pathOf(KINDS.Lease, namespace, CONTROLLER_NAME);
  }

  get isLeading(): boolean {
    return performance.now() < this.leadsUntil;
  }

  /** Whether another holds the Lease, and has just been seen to miss a renewal. */
  get isOverdue(): boolean {
    const { at = 0, lastAt = 0 } = this.seen ?? {};
    return !this.isLeading && lastAt - at >= RENEW_MS && performance.now() - lastAt < LOOK_MS + CALL_MS;
  }

  /** Runs until the signal, and then gives the Lease up so that another leads at once. */
  async run(signal: AbortSignal): Promise<void> {
    for (let failures = 0; !signal.aborted; ) {
      let askedMs = 0;
      try {
        await this.contend();
        failures = 0;
      } catch (error) {
        askedMs = retryAfterMs(error);
        if (!hasStatus(error, 409) && ++failures % 30 === 1)
          this.log.warn('%s', `cannot reach the Lease: ${messageOf(error)}`);
      }
      // A Lease that was renewed just now will not be again for a while.
      const isSteady = this.isLeading
        ? this.renewed !== undefined
        : performance.now() - (this.seen?.at ?? -Infinity) < LOOK_MS;
      const pauseMs = isSteady && failures === 0 ? RENEW_MS : Math.max(LOOK_MS, askedMs);
      await sleep(pauseMs, undefined, { signal }).catch(ignore);
    }
    if (this.isLeading) await this.resign().catch(ignore);
  }

  private async contend(): Promise<void> {
    const { renewed } = this;
    this.renewed = undefined;
    const lease =
      (this.isLeading && renewed) ||
      (await this.api.call<Lease>({ path: this.path, timeoutMs: CALL_MS }).catch(unlessMissing));
    const sentAt = performance.now();
    const {
      holderIdentity: holder,
      leaseDurationSeconds = LEASE_SECONDS,
      acquireTime,
      leaseTransitions = 0,
    } = lease?.spec ?? {};
    const isOurs = holder === this.identity;
    if (lease && holder && !isOurs) {
      this.leadsUntil = Number.NEGATIVE_INFINITY;
      const version = lease.metadata.resourceVersion;
      this.seen = { version, at: this.seen?.version === version ? this.seen.at : sentAt, lastAt: sentAt };
      if (sentAt - this.seen.at < leaseDurationSeconds * 1000) return;
    }
    // A Lease's times must have six fractional digits.
    const renewTime = new Date().toISOString().replace('Z', '000Z');
    const spec = {
      holderIdentity: this.identity,
      leaseDurationSeconds: LEASE_SECONDS,
      renewTime,
      acquireTime: isOurs ? acquireTime : renewTime,
      leaseTransitions: leaseTransitions + Number(!isOurs),
    };
    const body = { metadata: { name: CONTROLLER_NAME }, ...lease, spec };
    const path = lease ? this.path : pathOf(KINDS.Lease, this.namespace);
    this.renewed = await this.api.call<Lease>({ method: lease ? 'PUT' : 'POST', path, body, timeoutMs: CALL_MS });
    this.leadsUntil = sentAt + LEADS_FOR_MS;
  }

  private async resign(): Promise<void> {
    this.leadsUntil = Number.NEGATIVE_INFINITY;
    const body = [
      { op: 'test', path: '/spec/holderIdentity', value: this.identity },
      { op: 'remove', path: '/spec/holderIdentity' },
    ];
    await this.api.call({ method: 'PATCH', path: this.path, body, timeoutMs: CALL_MS });
  }
}
