import { spawn } from 'node:child_process';
import type { Writable } from 'node:stream';
import { ignore } from '../support/errors.js';

// Each line lists the live groups. The pipe closes when Wakegate ends, however it does.
const SCRIPT = 'while read -r line; do groups=$line; done; for group in $groups; do kill -KILL "-$group"; done';

/** Ends the replicas' process groups even when Wakegate is killed outright. */
export class Watchdog {
  private readonly groups = new Set<number>();
  private readonly input: Writable;

  constructor() {
    const child = spawn('/bin/sh', ['-c', SCRIPT], { detached: true, stdio: ['pipe', 'ignore', 'ignore'] });
    child.on('error', ignore).unref();
    this.input = child.stdin.on('error', ignore);
  }

  watch(group: number): void {
    this.groups.add(group);
    this.report();
  }

  forget(group: number): void {
    if (this.groups.delete(group)) this.report();
  }

  close(): void {
    this.input.end();
  }

  private report(): void {
    this.input.write(`${[...this.groups].join(' ')}\n`);
  }
}
