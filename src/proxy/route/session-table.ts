import { z } from 'zod';

const ENTRY = z.object({
  /** A hash of the app and of what the session is known by. */
  key: z.string(),
  home: z.string(),
  /** Of two proxies' entries, the one that has moved more often holds, and else the older. */
  moves: z.number(),
  boundAt: z.number(),
  usedAt: z.number(),
});

/** `upTo` is what to ask for next. */
export const SESSION_NEWS = z.object({ upTo: z.number(), hasMore: z.boolean(), entries: z.array(ENTRY) });

export type SessionNews = z.infer<typeof SESSION_NEWS>;
type Entry = z.infer<typeof ENTRY>;

const MOST_SESSIONS = 100_000;
/** Kubernetes' default for `sessionAffinity`. */
const FORGET_AFTER_MS = 3 * 3_600_000;
const RENEW_AFTER_MS = 60_000;
const PAGE = 2000;

/**
 * The homes of sessions that carry no mark of ours. A hash alone would move some of them at each change of the replicas.
 * The clients of ignored streams are kept here too.
 * Proxies keep their tables alike by asking each other for news. Times are milliseconds since the epoch.
 */
export class SessionTable {
  /** In the order of their last change, so the stalest comes first. */
  private readonly entries = new Map<string, { readonly entry: Entry; readonly serial: number }>();
  private serial = 0;

  homeOf(key: string, now: number, forgetAfterMs = FORGET_AFTER_MS): string | undefined {
    const entry = this.entries.get(key)?.entry;
    return entry && now - entry.usedAt < forgetAfterMs ? entry.home : undefined;
  }

  bind(key: string, home: string, now: number): void {
    const known = this.entries.get(key)?.entry;
    if (known?.home !== home) this.put({ key, home, moves: known ? known.moves + 1 : 0, boundAt: now, usedAt: now });
    else if (now - known.usedAt > RENEW_AFTER_MS) this.put({ ...known, usedAt: now });
  }

  newsSince(serial: number): SessionNews {
    const entries: Entry[] = [];
    let upTo = serial;
    for (const item of serial < this.serial ? this.entries.values() : []) {
      if (item.serial <= serial) continue;
      if (entries.length === PAGE) return { upTo, hasMore: true, entries };
      entries.push(item.entry);
      upTo = item.serial;
    }
    return { upTo: this.serial, hasMore: false, entries };
  }

  merge({ entries }: SessionNews): void {
    for (const entry of entries) {
      const known = this.entries.get(entry.key)?.entry;
      if (!known || compare(entry, known) > 0) this.put(entry);
    }
  }

  private put(entry: Entry): void {
    this.entries.delete(entry.key);
    this.entries.set(entry.key, { entry, serial: ++this.serial });
    const [stalest] = this.entries.size > MOST_SESSIONS ? this.entries.keys() : [];
    if (stalest !== undefined) this.entries.delete(stalest);
  }
}

/** Above 0 if the first is to hold. */
function compare(one: Entry, other: Entry): number {
  return (
    one.moves - other.moves ||
    other.boundAt - one.boundAt ||
    one.home.localeCompare(other.home) ||
    one.usedAt - other.usedAt
  );
}
