/** One request's place in the release of a backlog. */
export interface Permit {
  onConnected(): void;
  release(): void;
  /** Keeps a place among the connections that are starting, for this long or until the returned function is called. */
  linger(ms: number): () => void;
}

const FIRST_WINDOW = 4;
const WIDEST_WINDOW = 256;
const LONGEST_PERMIT_MS = 25;
/**
 * The window also grows on reused connections, so it says little about room for new ones. Those that a full listen queue
 * drops together are sent again together, overflow it again, and wait twice as long each time.
 */
const MOST_CONNECTING = 8;

/**
 * Lets a backlog out no faster than the app accepts it: a listen queue that overflows drops connections. As in TCP's
 * slow start, the number of permits at a time grows while connections are made at once, and halves when one is not.
 */
export class Pacer {
  private window = FIRST_WINDOW;
  private running = 0;
  private readonly connecting = new Set<object>();

  constructor(private readonly onRoom: () => void) {}

  get hasRoom(): boolean {
    return this.running < this.window && this.connecting.size < MOST_CONNECTING;
  }

  restart(): void {
    this.window = FIRST_WINDOW;
  }

  private readonly linger = (ms: number): (() => void) => {
    const end = (): void => {
      clearTimeout(timer);
      if (this.connecting.delete(end)) this.onRoom();
    };
    const timer = setTimeout(end, ms);
    this.connecting.add(end);
    return end;
  };

  /** A permit ends when the app answers, or after a moment. */
  acquire(): Permit {
    let isOver = false;
    const onConnected = (): void => {
      // This request is written first, and only then are younger ones let out.
      if (this.connecting.delete(permit)) queueMicrotask(this.onRoom);
    };
    const release = (): void => {
      if (isOver) return;
      isOver = true;
      clearTimeout(timer);
      this.running--;
      const wasConnected = !this.connecting.delete(permit);
      this.window = wasConnected ? Math.min(WIDEST_WINDOW, this.window + 1) : Math.ceil(this.window / 2);
      this.onRoom();
    };
    const timer = setTimeout(release, LONGEST_PERMIT_MS);
    const permit: Permit = { onConnected, release, linger: this.linger };
    this.running++;
    this.connecting.add(permit);
    return permit;
  }
}
