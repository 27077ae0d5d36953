import { type Contender, planTurns, TurnClock } from '../../../scaling/index.js';
import { groupSizeOf } from '../../../settings/app-settings.js';
import type { AppLoad } from '../../load-report.js';
import { isPaused } from '../../record.js';
import { describeBlocker } from '../../workloads/blockers.js';
import type { Cluster } from '../cluster/cluster.js';
import { WorkQueue } from '../cluster/work-queue.js';
import type { Fleet } from '../load/index.js';
import { liveReader, ownPodsOf } from './inspection.js';
import type { TrackedWorkload } from './tracked-workload.js';

interface Memory {
  clock: TurnClock | undefined;
  /** The generation of the workload at which it was found to have no pod left. */
  emptyAt?: number;
  /** What kept it from giving way, and when that is tried again. */
  refusal?: { readonly message: string; readonly until: number } | undefined;
}

type Member = Contender & { readonly tracked: TrackedWorkload; readonly memory: Memory; readonly isDrained: boolean };

/** The ticks are a second apart, which is more than a swap may add. */
const LOOK_MS = 150;
const CONTESTED_MS = 40;
const FOLLOWER_MS = 1000;
/** Finding a blocker pauses an app's traffic, so a busy app is tried less often. */
const RETRY_MS = { idle: 1000, busy: 10_000 };

function groupOf({ workload, members }: TrackedWorkload): string | undefined {
  const name = members.map(({ settings }) => settings.exclusiveGroup).find(Boolean);
  return name && `${workload.metadata.namespace}/${name}`;
}

/** Gives and ends the turns of each exclusive-group. The lifecycle does the rest. A new leader derives them from the counts and the records. */
export class ExclusiveGroups {
  private readonly groups = new Map<string, Map<TrackedWorkload, Memory>>();
  private readonly queue = new WorkQueue(
    (group) => this.step(group),
    () => undefined,
  );

  constructor(
    private readonly cluster: Cluster,
    private readonly fleet: Fleet,
    /** Brings a workload up to date with the caches. False if it is no longer tracked. */
    private readonly refresh: (tracked: TrackedWorkload) => boolean,
    private readonly onTurn: (tracked: TrackedWorkload) => void,
  ) {}

  follow(tracked: TrackedWorkload): void {
    const group = groupOf(tracked);
    if (group === undefined || this.groups.get(group)?.has(tracked)) return;
    this.groups.set(group, (this.groups.get(group) ?? new Map()).set(tracked, { clock: undefined }));
    this.queue.add(group);
  }

  private async step(group: string): Promise<number | undefined> {
    const all = this.groups.get(group) ?? new Map<TrackedWorkload, Memory>();
    for (const tracked of all.keys()) {
      if (this.refresh(tracked) && groupOf(tracked) === group) continue;
      all.delete(tracked);
      tracked.turn = undefined;
    }
    if (all.size === 0) return void this.groups.delete(group);
    const asked = [...all];
    const isLeading = [...all.keys()].every(({ state }) => state.isLeading);
    const loads = await this.queue.withoutWorker(
      this.fleet.askAll([...all.keys()].flatMap(({ members }) => members.map(({ app }) => app))),
    );
    for (const [tracked, memory] of asked) await this.lookForPods(tracked, memory);
    // An app that has joined meanwhile may have a place.
    if (all.size !== asked.length) return 0;
    const members = asked.map(([tracked, memory]) => {
      const own = loads
        .filter(({ app }) => tracked.members.some((one) => one.app.name === app.name))
        .map(({ load }) => load);
      return this.read(tracked, memory, own, performance.now());
    });
    const size = groupSizeOf(members.flatMap(({ tracked }) => tracked.members.map(({ settings }) => settings)));
    const { begin, end, isContested } = isLeading
      ? planTurns(members, size)
      : { begin: [], end: [], isContested: false };
    for (const member of members)
      this.carryOut(
        member,
        members,
        isLeading && (begin.includes(member) || (member.hasTurn && !end.includes(member))),
        isLeading,
      );
    return isLeading ? (isContested ? CONTESTED_MS : LOOK_MS) : FOLLOWER_MS;
  }

  /** A pod has its device until it has ended, whatever the replica count says. */
  private async lookForPods({ workload }: TrackedWorkload, memory: Memory): Promise<void> {
    if (workload.replicas > 0 || memory.emptyAt === workload.generation || !workload.isStatusCurrent) return;
    const pods = await ownPodsOf(workload, liveReader(this.cluster.api));
    if (pods.every(({ spec }) => this.cluster.nodes.isLost(spec?.nodeName))) memory.emptyAt = workload.generation;
  }

  private read(
    tracked: TrackedWorkload,
    memory: Memory,
    reports: readonly (AppLoad | undefined)[],
    now: number,
  ): Member {
    const { workload, members, state, turn, primary, slowWake } = tracked;
    const loads = reports.filter((load) => load !== undefined);
    const held = loads.reduce((sum, load) => sum + load.held, 0);
    const heldSince = now - Math.max(...loads.flatMap(({ heldMs }) => heldMs ?? []));
    const idleMs = Math.min(...loads.map((load) => load.idleMs));
    const mayWake = !primary.settings.maintenance && !isPaused(primary.app.scaler, 'out');
    const isWaitedFor =
      mayWake && (held > 0 || idleMs < 0 || tracked.isAskedFor || loads.some(({ isAwaited }) => isAwaited));
    const blocker = state.blockers.find(
      ({ reason }) => !['RequestsInFlight', 'WaitingForTurn', 'PodStarting', 'PodsTerminating'].includes(reason),
    );
    const wasOver = state.isLeading
      ? (turn?.isOver ?? false)
      : members.some(({ published }) => published.sleep?.isYielding);
    if (wasOver && blocker && workload.replicas > 0)
      memory.refusal = {
        message: describeBlocker(blocker),
        until: now + (idleMs > RETRY_MS.idle ? RETRY_MS.idle : RETRY_MS.busy),
      };
    else if (workload.replicas === 0 || now > (memory.refusal?.until ?? now) + RETRY_MS.busy)
      memory.refusal = undefined;
    const isAsked = state.decision.replicas > 0 || state.blockers.some(({ effect }) => effect === 'no-wake');
    const wantsTurn = isWaitedFor || (workload.replicas === 0 && isAsked);
    const hasTurn = workload.replicas > 0 ? !wasOver || blocker !== undefined : wantsTurn && turn?.isGiven === true;
    memory.clock = hasTurn || wantsTurn ? (memory.clock ?? new TurnClock(now)) : undefined;
    const { scaler } = primary.app;
    const maySleep = !blocker && (!scaler || (scaler.zeroBy === 'wakegate' && !isPaused(scaler, 'in')));
    return {
      tracked,
      memory,
      hasTurn,
      isRunning: workload.replicas > 0 || memory.emptyAt !== workload.generation,
      wantsTurn,
      isWaitedFor,
      isFailing: slowWake?.isFailing ?? false,
      idleMs,
      holdTimeoutMs: primary.settings.holdTimeout,
      isDrained: reports.length > 0 && reports.every((load) => load?.requestsLeft === 0),
      mayYield: () => workload.replicas > 0 && maySleep && now >= (memory.refusal?.until ?? now),
      ...(memory.clock ?? new TurnClock(now)).read(hasTurn && tracked.ready > 0, heldSince, now),
    };
  }

  private carryOut(member: Member, all: readonly Member[], hasTurn: boolean, isLeading: boolean): void {
    const { tracked, memory, isDrained } = member;
    const occupants = all.filter((other) => other !== member && (other.hasTurn || other.isRunning));
    const after = occupants.map((other) => other.tracked.primary.app.name + whyItStays(other)).join(' or ');
    const isOver = isLeading ? !hasTurn && tracked.workload.replicas > 0 : false;
    if (isLeading && hasTurn !== member.hasTurn) memory.clock = new TurnClock(performance.now());
    const turn = { isGiven: hasTurn && tracked.workload.replicas === 0, isOver, isDrained: isOver && isDrained, after };
    if (JSON.stringify(turn) === JSON.stringify(tracked.turn)) return;
    tracked.turn = turn;
    this.onTurn(tracked);
  }
}

function whyItStays({ tracked: { state }, memory }: Member): string {
  const [blocker] = state.blockers.filter(({ reason }) => reason !== 'RequestsInFlight');
  const message = blocker ? describeBlocker(blocker) : memory.refusal?.message;
  return message ? ` (${message})` : '';
}
