/** One request's place in the release of a backlog. */
export interface Turn {
  isConnected: boolean;
  end(): void;
}

const FIRST_WINDOW = 4;
const WIDEST_WINDOW = 256;
const LONGEST_TURN_MS = 25;

/**
 * Lets a backlog out no faster than the app accepts it: a listen queue that overflows drops connections. As in TCP's
 * slow start, the number of turns at a time grows while connections are made at once, and halves when one is not.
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

  /** A turn ends when the app answers, or after a moment. */
  begin(): Turn {
    let isOver = false;
    const end = (): void => {
      if (isOver) return;
      isOver = true;
      clearTimeout(timer);
      this.running--;
      this.window = turn.isConnected ? Math.min(WIDEST_WINDOW, this.window + 1) : Math.ceil(this.window / 2);
      this.onRoom();
    };
    const timer = setTimeout(end, LONGEST_TURN_MS);
    const turn: Turn = { isConnected: false, end };
    this.running++;
    return turn;
  }
}
