import { safetyNetLingerMs, wantsSafetyNet } from '../../../scaling/index.js';
import { type EndpointSlice, keyOf } from '../../api/objects.js';
import { TRY_SELECTOR_TAKEOVER } from '../../interception/blockers.js';
import { LABELS } from '../../names.js';
import { isOurSlice, type Slices, serviceKeyOf } from '../../pods.js';
import { type AppRecord, modeOf, neededOwnPorts, type ProxyPort } from '../../record.js';
import { isLasting } from '../../workloads/blockers.js';
import type { Member, Ticked } from '../workload/index.js';

interface SafetyNet {
  isWanted: boolean;
  /** Since when every port of the app's own Service has led to a proxy. */
  standingSince?: number;
  /** The last time at which it may have been on its way down, or Kubernetes may have listed pods for a Service that is taken over. */
  unsettledAt: number;
  readySince?: number;
  /** The last time at which a route of ours may have led into the safety net, as after a deploy. */
  wiringAt: number;
  isCatching: boolean;
  /** In metrics-only mode: how long its source had shown no request when the safety net began to catch some. */
  idleAtCatch?: number;
  emittedAt: number;
}

export interface SafetyNetListener {
  onChange(app: AppRecord): void;
  onDirectClients(app: AppRecord, message: string): void;
  expectsDirectClients(app: AppRecord): boolean;
}

const EMIT_EVERY_MS = 24 * 3_600_000;
const DIRECT_CLIENTS = `some clients go around Wakegate, and arrived through the safety net. They keep the app awake and wake it, but only a share of their load is seen. To see all of it, set ${TRY_SELECTOR_TAKEOVER}`;
const UNCOUNTED =
  'some clients arrived through the safety net, but its traffic-source shows none. They keep the app awake and wake it, but only a share of their load is seen';

/** As far as its settings and its routes say. One that may not, or has a lasting blocker, gets no safety net. */
export function maySleep({ app, settings }: Pick<Member, 'app' | 'settings'>): boolean {
  return settings.minReplicas === 0 && app.obstacles.length === 0 && app.scaler?.zeroBy !== 'nobody';
}

/** Says when each app's own Service is to route to the proxies, and whether it has for long enough to sleep. */
export class SafetyNets {
  private readonly safetyNets = new Map<string, SafetyNet>();

  constructor(
    private readonly slices: Slices,
    readonly settleMs: number,
    private readonly listener: SafetyNetListener,
  ) {
    slices.onChange((now, before) => {
      const safetyNet = before && this.safetyNets.get(serviceKeyOf(before));
      // A safety net may go and come back between two ticks.
      if (safetyNet && routesToProxies(before) && !routesToProxies(now)) safetyNet.standingSince = undefined;
      // Kubernetes empties its own slices after a takeover, and clients go on using the pods for a moment.
      if (safetyNet && !isOurSlice(before) && before.endpoints?.length && !now?.endpoints?.length)
        safetyNet.unsettledAt = performance.now();
    });
  }

  isWanted(app: AppRecord): boolean | undefined {
    return this.safetyNets.get(keyOf(app))?.isWanted;
  }

  /** Whether clients are known whose load is seen only in part. */
  isCatching(app: AppRecord): boolean {
    return this.safetyNets.get(keyOf(app))?.isCatching ?? false;
  }

  /** Whether any client of the Service would now wake the app, as far as its settings ask for that. */
  hasSpread({ app, settings }: Pick<Member, 'app' | 'settings'>, now: number): boolean {
    if (!settings.safetyNet && modeOf(app, settings) === 'rewire') return true;
    const safetyNet = this.safetyNets.get(keyOf(app));
    return (
      safetyNet?.isWanted === true &&
      now - Math.max(safetyNet.standingSince ?? now, safetyNet.unsettledAt) >= this.settleMs
    );
  }

  /** A route that a deploy has reset is often wired again between two ticks. */
  noteWiring(app: AppRecord, now: number): void {
    const safetyNet = this.safetyNets.get(keyOf(app));
    if (safetyNet) safetyNet.wiringAt = now;
  }

  update(workloads: readonly Ticked[], now: number): void {
    for (const { members, workload, dismissal, state } of workloads) {
      // One that is to sleep at once, is being stopped or is in standby needs its safety net as a sleeping app does.
      const isBlocked = state.blockers.some(isLasting);
      // So does one in an exclusive-group, whose turn may end at any time.
      const mayStopAtOnce = dismissal.isAsked || members.some(({ settings }) => settings.exclusiveGroup !== undefined);
      const replicas =
        (mayStopAtOnce && !isBlocked) || 'mark' in state.phase || state.phase.name === 'standby'
          ? 0
          : workload.replicas;
      for (const member of members) this.follow(member, replicas, isBlocked, now);
    }
  }

  forget(appKey: string): void {
    this.safetyNets.delete(appKey);
  }

  private follow(member: Member, replicas: number, isBlocked: boolean, now: number): void {
    const { app, settings, metrics, outside, planner, readyPods } = member;
    const known = this.safetyNets.get(keyOf(app));
    const isStanding = this.isStanding(app);
    const safetyNet = known ?? {
      isWanted: isStanding,
      wiringAt: now,
      isCatching: false,
      unsettledAt: -Infinity,
      emittedAt: -Infinity,
    };
    this.safetyNets.set(keyOf(app), safetyNet);
    safetyNet.standingSince = isStanding ? (safetyNet.standingSince ?? now) : undefined;
    const mode = modeOf(app, settings);
    if (mode === 'takeover' && app.isWiring) safetyNet.unsettledAt = now;
    safetyNet.readySince = readyPods > 0 ? (safetyNet.readySince ?? now) : undefined;
    const cooldownMs = planner.shortestCooldown(settings);
    // Clients that an ingress counts need no safety net, and would otherwise keep it up by landing in it.
    const isCounted = mode === 'metrics-only' && outside?.quietMs === 0;
    const isWanted = wantsSafetyNet({
      isUp: safetyNet.isWanted,
      replicas,
      maySleep: !isBlocked && maySleep({ app, settings }),
      idleMs: metrics.idleMs,
      cooldownMs,
      readyMs: now - (safetyNet.readySince ?? now),
      unusedMs: isCounted
        ? Number.POSITIVE_INFINITY
        : Math.min(metrics.ownIdleMs, now - (safetyNet.standingSince ?? now)),
      settleMs: this.settleMs,
    });
    const hasChanged = !known || isWanted !== safetyNet.isWanted;
    if (!safetyNet.isWanted && isStanding && mode !== 'takeover') safetyNet.unsettledAt = now;
    safetyNet.isWanted = isWanted;
    if (hasChanged) this.listener.onChange(app);

    if (app.isWiring || app.obstacles.length > 0 || mode === 'takeover' || mode === 'backend') safetyNet.wiringAt = now;
    const isUsed = metrics.ownIdleMs < safetyNetLingerMs(cooldownMs);
    if (mode === 'metrics-only') {
      // Its source lags, so clients count as unknown to it only once it has looked past their time.
      const { idleMs = 0 } = outside ?? {};
      safetyNet.idleAtCatch = isUsed && idleMs > 0 ? (safetyNet.idleAtCatch ?? idleMs) : undefined;
      safetyNet.isCatching = idleMs - (safetyNet.idleAtCatch ?? idleMs) > 2 * safetyNetLingerMs(cooldownMs);
    } else safetyNet.isCatching = isUsed && now - metrics.ownIdleMs > safetyNet.wiringAt + this.settleMs;
    if (!safetyNet.isCatching || now - safetyNet.emittedAt < EMIT_EVERY_MS) return;
    // Only autoscaling needs all of the load.
    if (mode === 'rewire' && !settings.autoscale && this.listener.expectsDirectClients(app)) return;
    safetyNet.emittedAt = now;
    this.listener.onDirectClients(app, mode === 'metrics-only' ? UNCOUNTED : DIRECT_CLIENTS);
  }

  private isStanding(app: AppRecord): boolean {
    const routed = this.slices
      .of(keyOf(app))
      .filter(routesToProxies)
      .flatMap(({ ports }) => ports ?? []);
    const isRouted = ({ name }: ProxyPort): boolean => routed.some((port) => port.name === name);
    return routed.length > 0 && app.ownPorts !== undefined && neededOwnPorts(app).every(isRouted);
  }
}

function routesToProxies(slice: EndpointSlice | undefined): boolean {
  return slice?.metadata.labels?.[LABELS.routesTo] === 'proxies' && Boolean(slice.endpoints?.length);
}
