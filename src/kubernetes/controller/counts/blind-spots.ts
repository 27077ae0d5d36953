import { withCompanions } from '../../../scaling/index.js';
import { keyOf } from '../../api/objects.js';
import { type AppRecord, wakeReplicas } from '../../record.js';
import type { Cluster } from '../cluster/cluster.js';
import type { ControllerState } from './controller-state.js';
import type { Member, TrackedWorkload } from './tracked-workload.js';

interface Verdict {
  /** Undefined when the workload may sleep. */
  readonly awakeBecause: string | undefined;
  /** Whether all of its traffic is in the figures. */
  readonly isAllSeen: boolean;
}

/** Says which workloads must be awake, and why. */
export class Wakefulness {
  constructor(
    private readonly cluster: Cluster,
    private readonly state: ControllerState,
  ) {}

  /** All are judged together, as an app may be awake for the sake of another. */
  judge(workloads: readonly TrackedWorkload[], now: number, wallNow: number): (tracked: TrackedWorkload) => Verdict {
    const reasons = this.reasonsToBeAwake(workloads, now, wallNow);
    return (tracked) => {
      const reason = tracked.members.map(({ app }) => reasons.get(keyOf(app))).find((one) => one !== undefined);
      const { nets } = this.state;
      const isUnseen = tracked.members.some((member) => this.unseenTraffic(member));
      const isAllSeen = !isUnseen && !tracked.members.some(({ app }) => app.isPartlySeen || nets.isCatching(app));
      const doubt = this.reasonNotToSleep(tracked);
      const lacksNet = tracked.workload.replicas > 0 && !tracked.members.every((member) => nets.hasSpread(member, now));
      const net = lacksNet ? 'kept awake until its Service has led to the proxies for a moment' : undefined;
      return { isAllSeen, awakeBecause: (isUnseen ? (reason ?? doubt) : (doubt ?? reason)) ?? net };
    };
  }

  private isHandedOff(app: AppRecord): boolean {
    return app.isHandedOff === true || this.state.handOffs.has(app);
  }

  /** Why callers may reach the app without a proxy's knowing. */
  private unseenTraffic({ app, settings }: Member): string | undefined {
    if (this.state.isBypassed && !settings.maintenance) return 'the proxies are bypassed';
    return app.obstacles[0] === undefined ? undefined : `kept awake: ${app.obstacles[0]}`;
  }

  private reasonsToBeAwake(workloads: readonly TrackedWorkload[], now: number, wallNow: number): Map<string, string> {
    const own = new Map<string, string>();
    const companions = new Map<string, { wakeWith: string[]; maintenance: boolean }>();
    for (const tracked of workloads) {
      for (const member of tracked.members) {
        const { app, settings, figures, planner, published } = member;
        const { replicas } = tracked.workload;
        const unseen = this.unseenTraffic(member);
        if (unseen || app.isWiring || this.isHandedOff(app)) tracked.activeAt = now;
        const idleMs = Math.min(figures.idleMs, now - tracked.activeAt);
        const activity = { inFlight: figures.inFlight, idleMs, isRunning: tracked.workload.replicas > 0 };
        const hadLoad =
          unseen !== undefined || figures.inFlight + figures.load.requestRate + figures.load.concurrency > 0;
        planner.observe(settings, wallNow, { hadLoad, replicas, baselineReplicas: wakeReplicas(published) });
        const reason = unseen ?? planner.reasonToBeAwake(settings, wallNow, activity);
        if (reason !== undefined) own.set(keyOf(app), reason);
        const wakeWith = settings.wakeWith.map((name) => `${app.namespace}/${name}`);
        companions.set(keyOf(app), { wakeWith, maintenance: settings.maintenance });
      }
    }
    return withCompanions(own, (key) => companions.get(key));
  }

  /** What keeps a running app from sleep, but wakes none. */
  private reasonNotToSleep({ members, workload }: TrackedWorkload): string | undefined {
    if (workload.replicas === 0) return undefined;
    const unread = this.cluster.unreadIn(workload.metadata.namespace);
    const gap = unread ? `cannot read ${unread}` : members.find(({ figures }) => figures.gap)?.figures.gap;
    if (gap) return `kept awake: ${gap}`;
    if (members.some(({ app }) => this.isHandedOff(app))) return 'kept awake until its traffic is back';
    return members.some(({ app }) => app.isWiring) ? 'kept awake until its traffic goes through Wakegate' : undefined;
  }
}
