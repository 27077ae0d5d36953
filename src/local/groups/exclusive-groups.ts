import type { App } from '../../proxy/index.js';
import type { LocalSettings } from '../../settings/local-settings.js';
import type { ReplicaSet } from '../replicas/replica-set.js';
import { isTurnOver, nextInTurn } from './turns.js';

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

interface Times {
  /** When its turn began, or it began to wait for one. */
  readonly since: number;
  readyAt?: number;
  hasBacklog: boolean;
}

const STEP_MS = 5;

/** Lets one app of each exclusive-group run at a time. The next starts only when nothing is left of the last. */
export class ExclusiveGroups {
  private groups = new Map<string, GroupMember[]>();
  private readonly times = new WeakMap<GroupMember, Times>();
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

  /** The other app of its group that runs, or is about to. */
  rivalOf(member: GroupMember): GroupMember | undefined {
    const group = this.groups.get(member.settings.exclusiveGroup ?? '');
    return group?.find((other) => other !== member && (other.replicas.hasTurn || !other.replicas.isEmpty));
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
    const holders = (): GroupMember[] => members.filter(({ replicas }) => replicas.hasTurn);
    const waiting = (): GroupMember[] => members.filter(({ replicas }) => !replicas.hasTurn && replicas.desired > 0);
    const awaited = waiting().filter(({ isWaitedFor }) => isWaitedFor);
    for (const member of members) {
      const { replicas } = member;
      if (replicas.desired === 0) {
        this.times.delete(member);
        if (replicas.hasTurn) replicas.setTurn(false);
      } else if (!replicas.hasTurn) {
        // It has begun some work in its last request, and must be able to tell of that.
        if (replicas.workWhileDraining) this.setTurn(member, true, now);
        else if (!replicas.isEmpty) replicas.setTurn(false);
      } else if (this.isOver(member, holders()[0] === member ? awaited : [...awaited, member], now)) {
        member.onNews(`its turn in the group ${member.settings.exclusiveGroup} is over`);
        this.setTurn(member, false, now);
      }
    }
    const candidates = waiting().map((member) => ({
      member,
      isWaitedFor: member.isWaitedFor,
      ...this.timesOf(member, now),
    }));
    const next = nextInTurn(candidates)?.member;
    if (next && !this.rivalOf(next)) this.setTurn(next, true, now);
    return holders().length > 1 || waiting().some(({ isWaitedFor }) => isWaitedFor || holders().length === 0);
  }

  /** Several have a turn if they were found running, or have only just been put in one group. */
  private isOver(member: GroupMember, rivals: readonly GroupMember[], now: number): boolean {
    const { app, replicas, isWaitedFor } = member;
    const times = this.timesOf(member, now);
    times.readyAt = replicas.ready > 0 ? (times.readyAt ?? now) : undefined;
    times.hasBacklog &&= app.held > 0;
    if (rivals.length === 0) return false;
    const turn = {
      ageMs: now - times.since,
      readyMs: times.readyAt && now - times.readyAt,
      isWaitedFor,
      isPaused: replicas.restarts.isPaused,
      idleMs: app.meter.idleMs(now),
      hasBacklog: times.hasBacklog,
      patienceMs: Math.min(...rivals.map(({ settings }) => settings.holdTimeout)) / rivals.length,
    };
    return isTurnOver(turn) && member.mayYield(now);
  }

  private setTurn(member: GroupMember, hasTurn: boolean, now: number): void {
    this.times.set(member, { since: now, hasBacklog: true });
    member.replicas.setTurn(hasTurn);
  }

  private timesOf(member: GroupMember, now: number): Times {
    const times = this.times.get(member) ?? { since: now, hasBacklog: true };
    this.times.set(member, times);
    return times;
  }
}
