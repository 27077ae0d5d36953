/** Longer than the pause between two polls, so that every poll sees every peak. */
const KEPT_MS = 1500;

/** The highest value of the last moments. */
export class Peak {
  private value = 0;
  private at = Number.NEGATIVE_INFINITY;

  note(value: number, now: number): void {
    if (value < this.read(now)) return;
    this.value = value;
    this.at = now;
  }

  read(now: number): number {
    return now - this.at < KEPT_MS ? this.value : 0;
  }
}
