import { spawn } from 'node:child_process';
import type { Writable } from 'node:stream';
import { ignore } from '../../support/errors.js';

// The shell reads its script from a pipe, which closes when Wakegate ends, however it does. A service manager that then
// signals all that is left must not cut the tasks short.
const PROLOGUE = `trap : HUP INT TERM; trap 'for task in $tasks; do $task & done; wait' EXIT`;

export function shellWords(words: readonly string[]): string {
  return words.map((word) => `'${word.replaceAll("'", "'\\''")}'`).join(' ');
}

/** Tidies up even when Wakegate is killed outright. */
export class Watchdog {
  private readonly tasks = new Set<string>();
  private readonly input: Writable;
  private serial = 0;

  constructor() {
    const child = spawn('/bin/sh', ['-s'], { detached: true, stdio: ['pipe', 'ignore', 'ignore'] });
    child.on('error', ignore).unref();
    this.input = child.stdin.on('error', ignore);
    this.input.write(`${PROLOGUE}\n`);
  }

  /** Has a shell line run when Wakegate ends. Returns the function that calls it off. */
  atExit(line: string): () => void {
    const task = `task${++this.serial}`;
    this.tasks.add(task);
    this.send(`${task}() { ${line}; }`);
    return (): void => {
      if (this.tasks.delete(task)) this.send(`unset -f ${task}`);
    };
  }

  close(): void {
    this.input.end();
  }

  private send(change: string): void {
    this.input.write(`${change}; tasks='${[...this.tasks].join(' ')}'\n`);
  }
}
