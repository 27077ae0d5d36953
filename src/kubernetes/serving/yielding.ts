import type { App } from '../../proxy/index.js';

const LOOK_MS = 1000;
/** A WebSocket or TCP connection need never end, so it holds up the next app only this long. */
const TUNNEL_MS = 30_000;

/** A proxy's half of the end of an app's turn: new requests are held, so that those in flight run out. */
export class Yielding {
  private since: number | undefined;
  private timer: NodeJS.Timeout | undefined;

  /** `isWanted` turns false without a controller, as the held requests would then wait for nothing. */
  constructor(
    private readonly isWanted: () => boolean,
    private readonly onChange: () => void,
  ) {}

  get isOn(): boolean {
    return this.since !== undefined;
  }

  /** `isAsked` is what the app's record says. */
  follow(isAsked: boolean): void {
    clearTimeout(this.timer);
    const wasOn = this.isOn;
    this.since = isAsked && this.isWanted() ? (this.since ?? performance.now()) : undefined;
    if (isAsked) this.timer = setTimeout(() => this.follow(true), LOOK_MS).unref();
    if (this.isOn !== wasOn) this.onChange();
  }

  /** How many requests a stop would cut. Undefined unless it yields. */
  requestsLeft(app: App): number | undefined {
    if (this.since === undefined) return undefined;
    const countsTunnels = performance.now() - this.since < TUNNEL_MS;
    return [...app.allReplicas].reduce(
      (sum, { inFlight, openEnded }) => sum + inFlight - (countsTunnels ? 0 : openEnded),
      0,
    );
  }
}
