import { setTimeout as sleep } from 'node:timers/promises';
import { acceptsConnections } from '../../support/probe.js';
import type { SeenWake } from '../load-report.js';
import type { Pod } from '../pods.js';

interface Wake {
  readonly startedAt: number;
  readonly scaledAt: number;
  /** The first of its pods to be listed. */
  pod?: Pod;
  listedAt?: number;
  listeningAt?: number;
}

const SHORTEST_PAUSE_MS = 20;
const LONGEST_PAUSE_MS = 1000;
const PAUSE_SHARE = 0.02;
/** Every controller has polled by then. */
const REPORTED_MS = 10_000;

/** Times a wake that this proxy has made, as far as it can be seen from here. */
export class WakeTimer {
  private wake: Wake | undefined;
  private last: SeenWake | undefined;

  get isRunning(): boolean {
    return this.wake !== undefined;
  }

  get recent(): SeenWake | undefined {
    const { last } = this;
    return last && Date.now() - last.startedAt - last.readyMs < REPORTED_MS ? last : undefined;
  }

  /** The scale call that began at this time has just returned. */
  start(startedAt: number): void {
    this.wake = { startedAt, scaledAt: performance.now() };
  }

  cancel(): void {
    this.wake = undefined;
  }

  follow(pods: readonly Pod[]): void {
    const { wake } = this;
    const starting = pods.filter(({ isTerminating }) => !isTerminating);
    if (!wake || starting.some(({ id }) => id === wake.pod?.id)) return;
    const [pod] = starting;
    Object.assign(wake, { pod, listedAt: performance.now(), listeningAt: undefined });
    if (pod) void this.awaitPort(wake, pod);
  }

  /** A pod can take requests. Returns how long that took, if it ends a wake. */
  finish(): number | undefined {
    const { wake } = this;
    if (!wake) return undefined;
    const now = performance.now();
    const since = (time = now): number => Math.round(time - wake.startedAt);
    this.wake = undefined;
    this.last = wake.pod && {
      pod: { uid: wake.pod.id, name: wake.pod.name },
      startedAt: Date.now() - since(),
      scaledMs: since(wake.scaledAt),
      listedMs: since(wake.listedAt),
      listeningMs: since(wake.listeningAt),
      readyMs: since(),
    };
    return now - wake.startedAt;
  }

  /** It ends with the first connection that is accepted. */
  private async awaitPort(wake: Wake, pod: Pod): Promise<void> {
    const [port] = pod.ports.values();
    while (port !== undefined && this.wake === wake && wake.pod === pod) {
      if (await acceptsConnections({ host: pod.host, port })) {
        wake.listeningAt = performance.now();
        return;
      }
      const pauseMs = (performance.now() - wake.startedAt) * PAUSE_SHARE;
      await sleep(Math.min(LONGEST_PAUSE_MS, Math.max(SHORTEST_PAUSE_MS, pauseMs)), undefined, { ref: false });
    }
  }
}
