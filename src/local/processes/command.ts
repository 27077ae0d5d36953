import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf, ignore, messageOf } from '../../support/errors.js';
import { quote } from '../../support/text.js';
import type { CommandResult } from '../replicas/instance.js';
import { exitedWith, timedOutAfter, weightOf } from '../replicas/last-words.js';
import { readLines } from './output.js';
import { signal } from './process-table.js';
import type { Watchdog } from './watchdog.js';

export interface Surroundings {
  readonly cwd: string;
  /** Added to Wakegate's own. */
  readonly env: Readonly<Record<string, string>>;
  readonly watchdog: Watchdog;
  onLine(line: string): void;
}

const LAST_OUTPUT_MS = 100;

/** A child process in a group of its own, so that all that a shell or npm starts can be found. */
export class Command {
  /** Resolves with how it ended: "exited with code 1". */
  readonly exited: Promise<string>;
  private readonly closed: Promise<unknown>;

  private constructor(
    private readonly child: ChildProcess,
    readonly group: number,
    private readonly callOffWatchdog: () => void,
  ) {
    this.exited = new Promise((resolve) => {
      child.on('exit', (code, name) => resolve(name ? `was ended by ${name}` : `exited with code ${code}`));
    });
    this.closed = new Promise((resolve) => child.on('close', resolve));
  }

  static async run([program = '', ...args]: readonly string[], around: Surroundings): Promise<Command> {
    const { cwd, env, watchdog } = around;
    // Standard input stays open, as some servers end with it.
    const child = spawn(program, args, { cwd, env: { ...process.env, ...env }, detached: true });
    if (child.pid === undefined) {
      const [error] = await once(child, 'error');
      if (!existsSync(cwd)) throw new Error(`the folder ${quote(cwd)} does not exist`);
      throw new Error(codeOf(error) === 'ENOENT' ? `no program is named ${quote(program)}` : messageOf(error));
    }
    child.on('error', ignore).stdin.on('error', ignore);
    for (const stream of [child.stdout, child.stderr]) readLines(stream, around.onLine);
    return new Command(child, child.pid, watchdog.atExit(`kill -KILL -${child.pid}`));
  }

  /** Runs one to its end or its deadline, and leaves nothing of it running. */
  static async execute(
    command: readonly string[],
    around: Omit<Surroundings, 'onLine'>,
    timeoutMs: number,
  ): Promise<CommandResult> {
    let words: string | undefined;
    const onLine = (line: string): void => {
      if (words === undefined || weightOf(line) >= weightOf(words)) words = line;
    };
    try {
      const running = await Command.run(command, { ...around, onLine });
      const deadline = new AbortController();
      running.child.stdin?.end();
      const how = await Promise.race([
        running.exited,
        sleep(timeoutMs, undefined, { signal: deadline.signal }).catch(ignore),
      ]);
      deadline.abort();
      const code = running.child.exitCode;
      await running.kill();
      return code === null ? (how ? { how } : timedOutAfter(timeoutMs)) : exitedWith(code, words);
    } catch (error) {
      return { how: `could not be run: ${messageOf(error)}` };
    }
  }

  get hasSucceeded(): boolean {
    return this.child.exitCode === 0;
  }

  /** Kills what is left of the group, and waits a moment for its last output. */
  async kill(): Promise<void> {
    signal(-this.group, 'SIGKILL');
    this.callOffWatchdog();
    await Promise.race([this.closed, sleep(LAST_OUTPUT_MS)]);
  }
}
