// Whose turn it is in an exclusive-group, on every platform.

/** One app of a group. */
export interface Contender {
  readonly hasTurn: boolean;
  /** It still has a replica that uses the device, with a turn or without. */
  readonly isRunning: boolean;
  readonly wantsTurn: boolean;
  /** Somebody waits for it. Otherwise only a minimum, a schedule or another app asks for it. */
  readonly isWaitedFor: boolean;
  /** Since its turn began, or it began to wait for one. */
  readonly ageMs: number;
  /** Since it has been ready in this turn. */
  readonly readyMs: number | undefined;
  /** It has failed to start. */
  readonly isFailing: boolean;
  readonly idleMs: number;
  /** A request that waited for its start is still held. Later ones do not count, as under a cap the queue may never be empty. */
  readonly hasBacklog: boolean;
  readonly holdTimeoutMs: number;
  /** Whether nothing but its requests keeps it from being stopped. It may start an idle check, so it is asked last. */
  mayYield(): boolean;
}

export interface Turns<App> {
  readonly begin: readonly App[];
  readonly end: readonly App[];
  /** Whether time alone may change the plan. */
  readonly isContested: boolean;
}

/** A client's next request comes within this time, and is not worth two swaps. */
const IDLE_MS = 50;
/** It outlasts the reload of a waiting page. */
const SHORTEST_TURN_MS = 2500;
const UNATTENDED_START_MS = 5000;

/** Apps stay for as long as there is room. Then the idlest gives way, to the one that has waited longest. */
export function planTurns<App extends Contender>(apps: readonly App[], size: number): Turns<App> {
  const holders = apps.filter(({ hasTurn }) => hasTurn);
  const occupants = new Set(apps.filter(({ hasTurn, isRunning }) => hasTurn || isRunning));
  const waiting = apps
    .filter(({ hasTurn, wantsTurn }) => wantsTurn && !hasTurn)
    .sort((a, b) => Number(b.isWaitedFor) - Number(a.isWaitedFor) || b.ageMs - a.ageMs);
  const begin: App[] = [];
  for (const app of waiting) {
    if (occupants.size - Number(occupants.has(app)) >= size) break;
    occupants.add(app);
    begin.push(app);
  }
  const awaited = waiting.filter((app) => app.isWaitedFor && !begin.includes(app));
  // There are more holders than places if they were found running, or have only just been put in one group.
  const excess = holders.length + begin.length + awaited.length - size;
  const rivals = awaited.length > 0 ? awaited : holders;
  const patienceMs = Math.min(...rivals.map(({ holdTimeoutMs }) => holdTimeoutMs)) / rivals.length;
  const end: App[] = [];
  for (const app of holders.filter((one) => excess > 0 && isTurnOver(one, patienceMs)).sort(idlestFirst))
    if (end.length < excess && app.mayYield()) end.push(app);
  const isFreeing = waiting.length > begin.length && occupants.size > holders.length + begin.length;
  return { begin, end, isContested: excess > 0 || awaited.length > 0 || isFreeing };
}

/** A busy app serves for twice its start time, so that the group spends most of its time serving. */
function isTurnOver(
  { ageMs, readyMs, isWaitedFor, isFailing, idleMs, hasBacklog }: Contender,
  patienceMs: number,
): boolean {
  if (readyMs === undefined) return isFailing || (!isWaitedFor && ageMs > UNATTENDED_START_MS);
  if (idleMs >= IDLE_MS || readyMs >= patienceMs / 2) return true;
  return !hasBacklog && readyMs >= Math.max(SHORTEST_TURN_MS, 2 * (ageMs - readyMs));
}

/** One that is not ready serves nobody. Of two busy ones, the one that has served for longer goes. */
function idlestFirst(a: Contender, b: Contender): number {
  return (
    Number(b.readyMs === undefined) - Number(a.readyMs === undefined) ||
    b.idleMs - a.idleMs ||
    (b.readyMs ?? 0) - (a.readyMs ?? 0)
  );
}

/** The times of one app's turn, or of its wait for one. */
export class TurnClock {
  private readyAt: number | undefined;

  constructor(private readonly since: number) {}

  /** `heldSince` is when the oldest held request arrived. */
  read(isReady: boolean, heldSince: number, now: number): Pick<Contender, 'ageMs' | 'readyMs' | 'hasBacklog'> {
    this.readyAt = isReady ? (this.readyAt ?? now) : undefined;
    return {
      ageMs: now - this.since,
      readyMs: this.readyAt === undefined ? undefined : now - this.readyAt,
      hasBacklog: heldSince <= (this.readyAt ?? now),
    };
  }
}
