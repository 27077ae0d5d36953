export interface BypassState {
  readonly isOn: boolean;
  readonly isHealthy: boolean;
  /** Since when the proxies' health has been as it is. */
  readonly since: number;
}

/** Coming back takes this many times as long as leaving, so that proxies in a crash loop get no traffic. */
const STEADY_FACTOR = 2;

export function nextBypass(state: BypassState, isHealthy: boolean, now: number, afterMs: number): BypassState {
  const since = isHealthy === state.isHealthy ? state.since : now;
  const hasLasted = now - since >= (isHealthy ? afterMs * STEADY_FACTOR : afterMs);
  return { isOn: hasLasted ? !isHealthy : state.isOn, isHealthy, since };
}
