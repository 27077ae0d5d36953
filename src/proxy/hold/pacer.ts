/** One request's place in the release of a backlog. */
export interface Permit {
  isConnected: boolean;
  release(): void;
}

const FIRST_WINDOW = 4;
const WIDEST_WINDOW = 256;
const LONGEST_PERMIT_MS = 25;

/**
 * Lets a backlog out no faster than the app accepts it: a listen queue that overflows drops connections. As in TCP's
 * slow start, the number of permits at a time grows while connections are made at once, and halves when one is not.
 */
export class Pacer {
  private window = FIRST_WINDOW;
  private running = 0;

  constructor(private readonly onRoom: () => void) {}

  get hasRoom(): boolean {
    return this.running < this.window;
  }

  restart(): void {
    this.window = FIRST_WINDOW;
  }

  /** A permit ends when the app answers, or after a moment. */
  acquire(): Permit {
    let isOver = false;
    const release = (): void => {
      if (isOver) return;
      isOver = true;
      clearTimeout(timer);
      this.running--;
      this.window = permit.isConnected ? Math.min(WIDEST_WINDOW, this.window + 1) : Math.ceil(this.window / 2);
      this.onRoom();
    };
    const timer = setTimeout(release, LONGEST_PERMIT_MS);
    const permit: Permit = { isConnected: false, release };
    this.running++;
    return permit;
  }
}
