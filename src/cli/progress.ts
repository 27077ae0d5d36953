/** A line on standard error for work that takes a while. */
export class Progress {
  private shownAt = performance.now();

  show(text: () => string): void {
    const { isTTY } = process.stderr;
    if (performance.now() - this.shownAt < (isTTY ? 200 : 2000)) return;
    this.shownAt = performance.now();
    process.stderr.write(isTTY ? `\x1b[K${text()}\r` : `${text()}\n`);
  }

  clear(): void {
    if (process.stderr.isTTY) process.stderr.write('\x1b[K');
  }
}
