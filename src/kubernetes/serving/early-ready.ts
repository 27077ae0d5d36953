import { setTimeout as sleep } from 'node:timers/promises';
import { passesAsForKubelet } from '../../support/probe.js';
import type { Pod } from '../pods.js';
import type { Probe } from '../record.js';

const WHILE_HOLDING_MS = 10;
const ONCE_PASSING_MS = 1000;
const MOST_AT_ONCE = 8;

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

  constructor(private readonly owner: EarlyReadyOwner) {}

  passes(pod: Pod): boolean {
    return this.passing.has(pod.id) && this.starting.has(pod.id);
  }

  setPods(pods: readonly Pod[]): void {
    this.onceReady = new Set(pods.filter((pod) => pod.isReady || this.onceReady.has(pod.id)).map(({ id }) => id));
    const starting = pods.filter((pod) => !pod.isTerminating && !this.onceReady.has(pod.id));
    this.starting = new Map(starting.map((pod) => [pod.id, pod]));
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
      const results = await Promise.all(
        owner.probes().map((probe) => passesAsForKubelet({ host, port: probe.port }, probe)),
      );
      const passes = results.length > 0 && !results.includes(false);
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
