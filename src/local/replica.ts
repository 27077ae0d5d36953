import { type ChildProcess, spawn } from 'node:child_process';
import { existsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Address } from '../support/address.js';
import { codeOf, messageOf } from '../support/errors.js';
import type { Log } from '../support/log.js';
import { acceptsConnections, answersHttp2Probe, answersProbe } from '../support/probe.js';
import { quote } from '../support/text.js';
import { LOOPBACK, returnPort, takePort } from './free-port.js';
import { readLines } from './output.js';
import { isGroupRunning, signalGroup } from './process-group.js';
import type { Watchdog } from './watchdog.js';

/** All that makes one replica differ from another. When it changes, replicas are replaced. */
export interface Recipe {
  readonly command: readonly string[];
  readonly cwd: string;
  readonly env: Readonly<Record<string, string>>;
  readonly readyPath: string | undefined;
  readonly isHttp2: boolean;
}

export interface ReplicaOwner {
  readonly log: Log;
  readonly watchdog: Watchdog;
  /** How long it may be too busy for a probe: 0 unless it has a request. */
  mayBeBusyForMs(id: string): number;
  onReady(replica: Replica): void;
  /** Its `unready` has changed. */
  onHealth(): void;
  /** It has ended by itself, or is about to. `onGone` follows. */
  onDying(replica: Replica): void;
  /** `cause` is set unless it was told to stop. */
  onGone(replica: Replica, cause: string | undefined): void;
}

const LAST_OUTPUT_MS = 100;
const PROBE_MS = 2000;
const REPROBE_MS = 500;
const PROBE_TIMEOUT_MS = 5000;
const FAILURES_TO_BELIEVE = 2;

/** One child process, with all that it starts. */
export class Replica {
  state: 'starting' | 'ready' | 'draining' | 'stopping' = 'starting';
  address: Address = { host: '127.0.0.1', port: 0 };
  readyAt: number | undefined;
  /** Set while it fails its ready-path. */
  unready: { readonly cause: string; readonly since: number } | undefined;
  /** Set while it is to be replaced. It serves until its successor is ready. */
  isSick = false;
  private child: ChildProcess | undefined;
  private lastLine: string | undefined;
  private cause: string | undefined;
  private isGone = false;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    readonly id: string,
    readonly recipe: Recipe,
    private readonly owner: ReplicaOwner,
  ) {
    this.start().catch((error) => this.die(`could not start: ${this.explain(error)}`));
  }

  stop(timeoutMs: number): void {
    if (this.state === 'stopping') return;
    this.state = 'stopping';
    this.signal('SIGTERM');
    this.timer = setTimeout(() => {
      this.owner.log.warn({ replica: this.id }, 'still running at stop-timeout, so it is killed');
      this.finish();
    }, timeoutMs);
  }

  private async start(): Promise<void> {
    const port = await takePort();
    this.address = { ...this.address, port };
    if (this.state !== 'starting') {
      returnPort(port);
      this.finish();
      return;
    }
    const { command, cwd, env } = this.recipe;
    const child = spawn(command[0] ?? '', command.slice(1), {
      cwd,
      env: { ...process.env, ...env, PORT: String(port) },
      // A group of its own, so that a signal reaches what a shell or npm has started.
      detached: true,
      stdio: ['ignore', 'pipe', 'pipe'],
    });
    this.child = child;
    child.on('error', (error) => this.die(`could not start: ${this.explain(error)}`));
    if (child.pid === undefined) return;
    this.owner.watchdog.watch(child.pid);
    child.on('exit', (code, signal) => this.die(signal ? `was ended by ${signal}` : `exited with code ${code}`));
    child.on('close', () => this.finishOnceEmpty());
    for (const stream of [child.stdout, child.stderr]) readLines(stream, (line) => this.onLine(line));
    await this.awaitReadiness();
  }

  private onLine(line: string): void {
    // Runtimes end a crash with a stack and a version, so the line that names the error says more than the last.
    if (/error/i.test(line) || !/error/i.test(this.lastLine ?? '')) this.lastLine = line;
    this.owner.log.info({ replica: this.id }, '%s', line);
  }

  private async awaitReadiness(): Promise<void> {
    const startedAt = performance.now();
    const { readyPath: path, isHttp2 } = this.recipe;
    while (this.state === 'starting') {
      for (const host of LOOPBACK) {
        const address = { ...this.address, host };
        const isReady = await (path
          ? (isHttp2 ? answersHttp2Probe : answersProbe)(address, { path, timeoutMs: 10_000 })
          : acceptsConnections(address));
        if (!isReady || this.state !== 'starting') continue;
        this.address = address;
        this.state = 'ready';
        this.readyAt = performance.now();
        this.lastLine = undefined;
        this.owner.onReady(this);
        if (path) await this.followReadiness(path);
        return;
      }
      await sleep(Math.min(25, 5 + (performance.now() - startedAt) / 200));
    }
  }

  private async followReadiness(path: string): Promise<void> {
    const isRunning = (): boolean => this.state !== 'stopping';
    for (let failures = 0, passedAt = performance.now(); isRunning(); ) {
      await sleep(failures > 0 ? REPROBE_MS : PROBE_MS, undefined, { ref: false });
      const startedAt = performance.now();
      const ask = this.recipe.isHttp2 ? answersHttp2Probe : answersProbe;
      const passes = isRunning() && (await ask(this.address, { path, timeoutMs: PROBE_TIMEOUT_MS }));
      // A server with one thread cannot answer while it works on a request.
      const isSilent = performance.now() - startedAt >= PROBE_TIMEOUT_MS * 0.9;
      const isBusy = isSilent && startedAt - passedAt < this.owner.mayBeBusyForMs(this.id);
      if (passes) passedAt = performance.now();
      if (!isRunning() || (!passes && isBusy)) continue;
      failures = passes ? 0 : failures + 1;
      if (passes ? !this.unready : this.unready || failures < FAILURES_TO_BELIEVE) continue;
      this.unready = passes ? undefined : { cause: 'fails its ready-path', since: performance.now() };
      this.owner.onHealth();
    }
  }

  die(cause: string): void {
    if (this.state === 'stopping') {
      if (this.child?.pid === undefined) this.finish();
      return;
    }
    this.state = 'stopping';
    this.cause = cause;
    this.signal('SIGKILL');
    this.timer = setTimeout(() => this.finish(), LAST_OUTPUT_MS);
    this.owner.onDying(this);
  }

  /** A shell ends at once, while what it started may still be tidying up with its output elsewhere. */
  private finishOnceEmpty(): void {
    const group = this.child?.pid;
    if (!this.isGone && group !== undefined && isGroupRunning(group)) setTimeout(() => this.finishOnceEmpty(), 50);
    else this.finish();
  }

  private finish(): void {
    if (this.isGone) return;
    this.isGone = true;
    clearTimeout(this.timer);
    this.signal('SIGKILL');
    if (this.child?.pid !== undefined) this.owner.watchdog.forget(this.child.pid);
    returnPort(this.address.port);
    const output = this.lastLine === undefined ? '' : `: ${quote(this.lastLine.trim())}`;
    this.owner.onGone(this, this.cause && this.cause + output);
  }

  private signal(name: NodeJS.Signals): void {
    if (this.child?.pid !== undefined) signalGroup(this.child.pid, name);
  }

  private explain(error: unknown): string {
    const { cwd, command } = this.recipe;
    if (!existsSync(cwd)) return `the folder ${quote(cwd)} does not exist`;
    return codeOf(error) === 'ENOENT' ? `no program is named ${quote(command[0] ?? '')}` : messageOf(error);
  }
}
