/** In requests. Relaying this many bytes counts as one too. */
const WORK_A_TURN = 64;
export const BYTES_A_REQUEST = 32 * 1024;
/** Node accepts one connection in each turn, so the turns are kept short while a listen queue is being emptied. */
const WORK_WHILE_ACCEPTING = 2;
/** A burst that is through after this many turns is no news. */
const NOTABLE_TURNS = 4;

let accepted = 0;

export function noteAccepted(): void {
  accepted++;
}

/** An app does only so much work in one turn of the event loop, so that the others' turn comes soon. */
export class Turns {
  private done = 0;
  private isAwaiting = false;
  private allowed = WORK_A_TURN;
  private acceptedBefore = 0;
  private readonly deferred: { readonly cost: number; readonly work: () => void }[] = [];

  get isFarBehind(): boolean {
    return this.deferred.length > NOTABLE_TURNS * WORK_A_TURN;
  }

  /** If not, the work must be deferred. */
  take(cost: number): boolean {
    const mayGo = this.deferred.length === 0 && this.done < this.allowed;
    this.done += cost;
    // Asking for the end of every turn would cost more than a light load's requests are worth.
    if (2 * this.done >= this.allowed) this.awaitNext();
    return mayGo;
  }

  defer(cost: number, work: () => void): void {
    this.deferred.push({ cost, work });
  }

  private awaitNext(): void {
    if (!this.isAwaiting) setImmediate(this.next);
    this.isAwaiting = true;
  }

  private readonly next = (): void => {
    this.isAwaiting = false;
    this.allowed = accepted === this.acceptedBefore ? WORK_A_TURN : WORK_WHILE_ACCEPTING;
    this.acceptedBefore = accepted;
    this.done = 0;
    let count = 0;
    for (; count < this.deferred.length && this.done < this.allowed; count++)
      this.done += this.deferred[count]?.cost ?? 1;
    if (count === 0) return;
    this.awaitNext();
    for (const { work } of this.deferred.splice(0, count)) work();
  };
}
