import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { ignore, messageOf } from '../../support/errors.js';
import type { Log } from '../../support/log.js';
import { waitUntil } from '../../support/wait.js';
import type { CommandResult, Instance, InstanceOwner, Place, ProcessRecipe } from '../replicas/instance.js';
import { weightOf } from '../replicas/last-words.js';
import { findOpenAddress } from '../replicas/probes.js';
import { explainListeners } from '../replicas/sockets.js';
import { argumentsOf, environmentOf } from '../replicas/variables.js';
import { Command, type Surroundings } from './command.js';
import { LOOPBACK, returnPort, takePort } from './free-port.js';
import { carriersOf, isGroupRunning, listenersOf, membersOf, runningProcess, signal } from './process-table.js';
import { terminate } from './termination.js';
import { shellWords, type Watchdog } from './watchdog.js';

/** By this variable a replica's processes are known after they have left its group. */
const MARK = 'WAKEGATE_REPLICA';
/** Once a replica is ready, an error in its output is taken for the cause of an end that comes within this time. */
const WORDS_LAST_MS = 10_000;
const IN_BACKGROUND = 'and left its server in the background; keep that in the foreground, or set stop-command';

/** A replica as a child process, with all that it starts. */
export class ChildInstance implements Instance {
  private readonly mark = randomUUID();
  private port = 0;
  private command: Command | undefined;
  private starting: Promise<unknown> = Promise.resolve();
  private isStopping = false;
  private callOffWatchdog = ignore;
  private words: { readonly line: string; readonly at: number } | undefined;

  constructor(
    private readonly recipe: ProcessRecipe,
    private readonly owner: InstanceOwner,
    private readonly log: Log,
    private readonly watchdog: Watchdog,
  ) {}

  start(): Promise<Place> {
    const started = this.spawn().then(() => this.place);
    this.starting = started.catch(ignore);
    return started;
  }

  async stop(timeoutMs: number): Promise<void> {
    this.isStopping = true;
    await this.starting;
    const { command } = this;
    const deadline = performance.now() + timeoutMs;
    if (command) {
      signal(-command.group, 'SIGCONT');
      const hasEnded = await (this.recipe.stopCommand
        ? this.stopByCommand(timeoutMs)
        : terminate(command.group, timeoutMs));
      if (!hasEnded) this.log.warn('still running at stop-timeout, so it is killed');
      await command.kill();
      // Until they are gone they hold their port and their locks.
      await waitUntil(() => !isGroupRunning(command.group), 1000);
      if (this.endsWhole) await this.endStrays(deadline);
    }
    this.callOffWatchdog();
    if (this.recipe.port === undefined) returnPort(this.port);
  }

  async freeze(): Promise<void> {
    if (this.command) signal(-this.command.group, 'SIGSTOP');
  }

  async thaw(): Promise<void> {
    if (this.command) signal(-this.command.group, 'SIGCONT');
  }

  execute(command: readonly string[], timeoutMs: number): Promise<CommandResult> {
    const { recipe, port, watchdog } = this;
    const env = environmentOf(recipe.env, process.env, port);
    return Command.execute(argumentsOf(command, port), { cwd: recipe.cwd, env, watchdog }, timeoutMs);
  }

  async explainClosedPort(): Promise<string | undefined> {
    return explainListeners(listenersOf(this.pids()), this.port, '127.0.0.1');
  }

  async lastWords(): Promise<string | undefined> {
    const { words } = this;
    const isStale = words && words.at < (this.owner.readyAt ?? 0) && weightOf(words.line) === 0;
    return isStale ? undefined : words?.line;
  }

  private get place(): Place {
    return { port: this.port, addresses: LOOPBACK.map((host) => ({ host, port: this.port })), isRelayed: false };
  }

  /** A daemon's command may have started a manager that others share. */
  private get endsWhole(): boolean {
    return this.owner.takesTurns && !this.recipe.stopCommand;
  }

  /** Those that have left its process group. */
  private async endStrays(deadline: number): Promise<void> {
    for (const name of ['SIGTERM', 'SIGKILL'] as const) {
      const strays = this.pids();
      if (strays.length === 0) return;
      for (const pid of strays) signal(pid, name);
      await waitUntil(() => !strays.some(runningProcess), Math.max(1000, deadline - performance.now()));
    }
  }

  private get surroundings(): Surroundings {
    const env = { ...environmentOf(this.recipe.env, process.env, this.port), [MARK]: this.mark };
    return { cwd: this.recipe.cwd, env, watchdog: this.watchdog, onLine: (line) => this.onLine(line) };
  }

  private async spawn(): Promise<void> {
    const { port, command, stopCommand } = this.recipe;
    this.port = port ?? (await takePort());
    if (port !== undefined) await this.clearPort();
    if (this.isStopping) return;
    const { surroundings } = this;
    const running = await Command.run(argumentsOf(command, this.port), surroundings);
    this.command = running;
    void running.exited.then((how) => this.onExit(running, how));
    if (this.endsWhole) {
      const carriers = `$(grep -ls ${this.mark} /proc/[0-9]*/environ | cut -d/ -f3)`;
      this.callOffWatchdog = this.watchdog.atExit(`kill -KILL ${carriers}`);
    }
    if (!stopCommand) return;
    const variables = Object.entries(surroundings.env).map(([name, value]) => `${name}=${value}`);
    const stop = shellWords(['/usr/bin/env', '--', ...variables, ...argumentsOf(stopCommand, this.port)]);
    this.callOffWatchdog = this.watchdog.atExit(`cd ${shellWords([surroundings.cwd])} && ${stop}`);
  }

  /** Whatever listened there would be taken for the replica. */
  private async clearPort(): Promise<void> {
    // A daemon may be left from before Wakegate's start.
    if (this.recipe.stopCommand && (await findOpenAddress(this.place))) await this.stopByCommand(WORDS_LAST_MS);
    if (await findOpenAddress(this.place)) throw new Error(`another program listens on port ${this.port}`);
  }

  private async onExit(command: Command, how: string): Promise<void> {
    if (this.isStopping || (this.recipe.stopCommand && command.hasSucceeded)) return;
    // A daemon may be in the middle of its second fork.
    if (command.hasSucceeded) await sleep(20);
    const left = command.hasSucceeded ? this.pids() : [];
    const isDaemon = left.length > 0 && (this.owner.readyAt === undefined || this.servers().length > 0);
    if (!this.recipe.stopCommand) signal(-command.group, 'SIGKILL');
    if (isDaemon) {
      for (const pid of [...left, ...this.pids()]) signal(pid, 'SIGKILL');
      this.owner.onEnded({ cause: `${how}, ${IN_BACKGROUND}`, kind: 'finished' });
    } else if (command.hasSucceeded && this.owner.readyAt === undefined) {
      this.owner.onEnded({ cause: `${how} before it listened`, kind: 'finished' });
    } else this.owner.onEnded({ cause: how, kind: command.hasSucceeded ? 'quit' : 'crashed' });
  }

  /** Only those that hold the port are waited for and killed: the command may have started a manager that others share. */
  private async stopByCommand(timeoutMs: number): Promise<boolean> {
    const deadline = performance.now() + timeoutMs;
    const servers = this.servers();
    let how: string | undefined;
    let stopper: Command | undefined;
    try {
      stopper = await Command.run(argumentsOf(this.recipe.stopCommand ?? [], this.port), this.surroundings);
      void stopper.exited.then((ended) => {
        how = ended;
      });
    } catch (error) {
      how = `could not start: ${messageOf(error)}`;
    }
    const isRunning = async (): Promise<boolean> =>
      how === undefined || servers.some(runningProcess) || (await findOpenAddress(this.place)) !== undefined;
    while ((await isRunning()) && performance.now() < deadline) await sleep(25);
    if (how !== undefined && !stopper?.hasSucceeded) this.log.warn('%s', `stop-command ${how}`);
    const hasEnded = !(await isRunning());
    if (!hasEnded) for (const pid of [...servers.filter(runningProcess), ...this.servers()]) signal(pid, 'SIGKILL');
    // A daemon that is still starting holds no port, and may not be found by the command yet.
    if (servers.length === 0 && this.owner.readyAt === undefined && !stopper?.hasSucceeded)
      for (const pid of this.pids()) signal(pid, 'SIGKILL');
    await stopper?.kill();
    return hasEnded;
  }

  private pids(): number[] {
    const members = this.command ? membersOf(this.command.group).map(({ pid }) => pid) : [];
    return [...new Set([...members, ...carriersOf(`${MARK}=${this.mark}`)])];
  }

  private servers(): number[] {
    return listenersOf(this.pids()).flatMap(({ port, pid }) => (port === this.port ? [pid] : []));
  }

  private onLine(line: string): void {
    const { words } = this;
    const at = performance.now();
    const isOld = words && this.owner.readyAt !== undefined && at - words.at > WORDS_LAST_MS;
    if (!words || isOld || weightOf(line) >= weightOf(words.line)) this.words = { line, at };
    this.log.info('%s', line);
  }
}
