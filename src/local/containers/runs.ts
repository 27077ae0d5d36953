import { randomBytes } from 'node:crypto';
import { createServer } from 'node:net';
import { holdName } from '../replicas/claims.js';
import type { Mark } from './made.js';

/** The runs of Wakegate whose containers are this one's: its own, and those that have ended. An earlier one may still be draining. */
export class Runs {
  readonly own = randomBytes(8).toString('hex');
  private readonly held = new Set<string>();
  private turn: Promise<void> = Promise.resolve();

  has(run: string): boolean {
    return this.held.has(run);
  }

  inherit(marks: readonly Mark[]): Promise<void> {
    this.turn = this.turn.then(async () => {
      for (const run of new Set([this.own, ...marks.map((mark) => mark.run)])) {
        if (this.held.has(run)) continue;
        if (await holdName(createServer((socket) => socket.destroy()).unref(), `run-${run}`)) this.held.add(run);
      }
    });
    return this.turn;
  }
}
