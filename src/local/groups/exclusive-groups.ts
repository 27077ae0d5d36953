import type { App } from '../../proxy/index.js';
import { planTurns, TurnClock } from '../../scaling/index.js';
import { groupSizeOf } from '../../settings/app-settings.js';
import type { LocalSettings } from '../../settings/local-settings.js';
import type { ReplicaSet } from '../replicas/replica-set.js';

export interface GroupMember {
  readonly name: string;
  readonly settings: LocalSettings;
  readonly app: App;
  readonly replicas: ReplicaSet;
  readonly isWaitedFor: boolean;
  /** Whether nothing but its requests keeps it from being stopped. */
  mayYield(now: number): boolean;
  onNews(message: string): void;
}

const STEP_MS = 5;

/** Carries out the turns of each exclusive-group. The next app starts only when nothing of the last uses the device. */
export class ExclusiveGroups {
  private groups = new Map<string, GroupMember[]>();
  private readonly clocks = new WeakMap<GroupMember, TurnClock>();
  private timer: NodeJS.Timeout | undefined;
  private soon: NodeJS.Immediate | undefined;

  setMembers(members: readonly GroupMember[]): void {
    this.groups = new Map();
    for (const member of members) {
      const { exclusiveGroup: name } = member.settings;
      if (name !== undefined && !this.groups.get(name)?.push(member)) this.groups.set(name, [member]);
    }
    this.step();
  }

  /** The other apps of its group that run, or are about to. */
  rivalsOf(member: GroupMember): GroupMember[] {
    const group = this.groups.get(member.settings.exclusiveGroup ?? '') ?? [];
    return group.filter((other) => other !== member && (other.replicas.hasTurn || other.replicas.running > 0));
  }

  /** For a caller that may be inside a step, as a request is that loses its replica. */
  stepSoon(): void {
    this.soon ??= setImmediate(() => {
      this.soon = undefined;
      this.step();
    });
  }

  /** It goes on by itself for as long as somebody waits. */
  step(): void {
    clearTimeout(this.timer);
    const isContested = [...this.groups.values()].map((members) => this.stepGroup(members, performance.now()));
    if (isContested.includes(true)) this.timer = setTimeout(() => this.step(), STEP_MS);
  }

  private stepGroup(members: readonly GroupMember[], now: number): boolean {
    for (const member of members) {
      const { replicas } = member;
      if (replicas.desired === 0) {
        this.clocks.delete(member);
        if (replicas.hasTurn) replicas.setTurn(false);
      } else if (!replicas.hasTurn && replicas.workWhileDraining) {
        // It has begun some work in its last request, and must be able to tell of that.
        this.setTurn(member, true, now);
      } else if (!replicas.hasTurn && replicas.running > 0) replicas.setTurn(false);
    }
    const contenders = members.map((member) => {
      const { app, replicas, settings, isWaitedFor } = member;
      const clock = this.clocks.get(member) ?? new TurnClock(now);
      if (replicas.desired > 0) this.clocks.set(member, clock);
      return {
        member,
        hasTurn: replicas.hasTurn,
        isRunning: replicas.running > 0,
        wantsTurn: replicas.desired > 0,
        isWaitedFor,
        isFailing: replicas.restarts.isPaused,
        idleMs: app.meter.idleMs(now),
        holdTimeoutMs: settings.holdTimeout,
        mayYield: (): boolean => member.mayYield(now),
        ...clock.read(replicas.ready > 0, app.heldSince, now),
      };
    });
    const { begin, end, isContested } = planTurns(contenders, groupSizeOf(members.map(({ settings }) => settings)));
    for (const { member } of end) {
      member.onNews(`its turn in the group ${member.settings.exclusiveGroup} is over`);
      this.setTurn(member, false, now);
    }
    for (const { member } of begin) this.setTurn(member, true, now);
    return isContested;
  }

  private setTurn(member: GroupMember, hasTurn: boolean, now: number): void {
    this.clocks.set(member, new TurnClock(now));
    member.replicas.setTurn(hasTurn);
  }
}
