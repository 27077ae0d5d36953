import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { acceptsConnections } from '../../support/probe.js';
import type { Pod } from '../pods.js';
import type { Probe } from '../workloads/probes.js';
import { passesProbe } from './kubelet-probe.js';

const WHILE_HOLDING_MS = 10;
const ONCE_PASSING_MS = 1000;
const MOST_AT_ONCE = 8;
/** That of the discard service, which no app uses. */
const UNUSED_PORT = 9;
const UNUSED_PORT_MS = 50;

export interface EarlyReadyOwner {
  /** Empty when pods must wait for the kubelet. */
  probes(): readonly Probe[];
  isHolding(): boolean;
  onChange(): void;
}

/** Runs the readiness probes of starting pods while requests wait, since the kubelet asks only every few seconds. */
export class EarlyReady {
  private starting = new Map<string, Pod>();
  private readonly followed = new Set<string>();
  private readonly passing = new Set<string>();
  /** A pod that the kubelet has called ready, and then unready, is the kubelet's to judge. */
  private onceReady = new Set<string>();
  /** Those that accept a connection on any port, as a mesh's proxy does. A TCP probe says nothing of them. */
  private meshed = new Set<string>();

  constructor(private readonly owner: EarlyReadyOwner) {}

  /** Whether requests wait for a pod that only the kubelet can find ready. */
  get awaitsKubelet(): boolean {
    return this.owner.isHolding() && (this.owner.probes().length === 0 || this.meshed.size > 0);
  }

  passes(pod: Pod): boolean {
    return this.passing.has(pod.id) && this.starting.has(pod.id);
  }

  setPods(pods: readonly Pod[]): void {
    this.onceReady = new Set(pods.filter((pod) => pod.isReady || this.onceReady.has(pod.id)).map(({ id }) => id));
    const starting = pods.filter((pod) => !pod.isTerminating && !this.onceReady.has(pod.id));
    this.meshed = new Set(starting.map(({ id }) => id).filter((id) => this.meshed.has(id)));
    this.starting = new Map(starting.flatMap((pod) => (this.meshed.has(pod.id) ? [] : [[pod.id, pod]])));
  }

  look(): void {
    if (!this.owner.isHolding() || this.owner.probes().length === 0) return;
    for (const pod of this.starting.values()) {
      if (!this.followed.has(pod.id) && this.followed.size < MOST_AT_ONCE) void this.follow(pod);
    }
  }

  private async follow({ id, host }: Pod): Promise<void> {
    const { owner, passing } = this;
    this.followed.add(id);
    while (this.starting.has(id) && (passing.has(id) || owner.isHolding())) {
      const probes = owner.probes();
      const results = await Promise.all(probes.map((probe) => passesProbe(host, probe)));
      const passes = results.length > 0 && !results.includes(false);
      const restsOnTcp = passes && !passing.has(id) && probes.some(({ protocol }) => protocol === 'tcp');
      if (restsOnTcp && (await acceptsAnyPort(host))) {
        if (this.starting.delete(id)) this.meshed.add(id);
        break;
      }
      if (passes !== passing.has(id)) {
        if (passes) passing.add(id);
        else passing.delete(id);
        owner.onChange();
      }
      await sleep(passes ? ONCE_PASSING_MS : WHILE_HOLDING_MS);
    }
    passing.delete(id);
    this.followed.delete(id);
    this.look();
  }
}

/** A NetworkPolicy may drop the attempt, so the wait is only a little longer than an acceptance takes. */
function acceptsAnyPort(host: string): Promise<boolean> {
  // In a process that was kept from running, a timer fires before the news of a connection is read.
  const isSilent = sleep(UNUSED_PORT_MS).then(() => nextTurn(false));
  return Promise.race([acceptsConnections({ host, port: UNUSED_PORT }), isSilent]);
}
