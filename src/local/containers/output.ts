import { setTimeout as sleep } from 'node:timers/promises';
import { stripVTControlCharacters } from 'node:util';
import { z } from 'zod';
import { ignore, messageOf } from '../../support/errors.js';
import type { CommandResult } from '../replicas/instance.js';
import { exitedWith, mostTelling, timedOutAfter } from '../replicas/last-words.js';
import { type Engine, EngineError } from './engine.js';
import { type Container, CREATED } from './objects.js';

const FRAME_HEAD = 8;
const EXEC = z.object({ ExitCode: z.number().nullable(), Running: z.boolean().default(false) });
const KEPT_CHUNKS = 100;
const DEFAULT_CHECK_TIMEOUT_MS = 30_000;

/** Without a terminal, output comes in frames: a stream's number, three zeros, and a length. */
function linesOf(bytes: Buffer, isTerminal: boolean): string[] {
  const parts: Buffer[] = [];
  let rest = bytes;
  while (rest.length >= FRAME_HEAD && (rest.readUInt32BE(0) & 0xfcffffff) === 0) {
    const end = FRAME_HEAD + rest.readUInt32BE(4);
    parts.push(rest.subarray(FRAME_HEAD, end));
    rest = rest.subarray(end);
  }
  const text = stripVTControlCharacters(Buffer.concat(isTerminal ? [...parts, rest] : parts).toString());
  return text.split('\n').flatMap((line) => line.trimEnd() || []);
}

/** The most telling line of its present run, or of the one that has just ended. */
export async function lastWordsOf(engine: Engine, { Id, State, Config }: Container): Promise<string | undefined> {
  const since = String(Math.floor(Date.parse(State.StartedAt) / 1000));
  const call = { query: { stdout: '1', stderr: '1', tail: '100', since }, timeoutMs: 2000 };
  // Some log drivers cannot be read.
  return mostTelling(
    await engine.send('GET', `/containers/${Id}/logs`, call).then(
      (bytes) => linesOf(bytes, Config.Tty),
      () => [],
    ),
  );
}

export function healthCommandOf({ Config }: Container): string[] | undefined {
  const [kind, ...words] = Config.Healthcheck?.Test ?? [];
  if (kind === 'CMD-SHELL') return [...(Config.Shell.length > 0 ? Config.Shell : ['/bin/sh', '-c']), words.join(' ')];
  return kind === 'CMD' ? words : undefined;
}

/** Runs commands in one container. An engine cannot end one that hangs, so no further one is begun until that has ended. */
export class Executor {
  /** By the command. */
  private readonly hanging = new Map<string, string>();

  constructor(private readonly engine: Engine) {}

  /** `isForbidden` where a proxy before the socket allows less than the engine does. */
  async run(
    containerId: string,
    command: readonly string[],
    env: readonly string[],
    timeoutMs: number,
  ): Promise<CommandResult & { isForbidden?: boolean }> {
    const { engine, hanging } = this;
    const [key, signal] = [command.join('\0'), AbortSignal.timeout(timeoutMs)];
    const inspect = (id: string): Promise<z.infer<typeof EXEC>> =>
      engine.read(EXEC, 'GET', `/exec/${id}/json`, { signal });
    try {
      const earlier = hanging.get(key);
      if (earlier && (await inspect(earlier).catch(ignore))?.Running) return timedOutAfter(timeoutMs);
      const body = { Cmd: command, Env: env, AttachStdout: true, AttachStderr: true };
      const { Id } = await engine.read(CREATED, 'POST', `/containers/${containerId}/exec`, { body, signal });
      hanging.set(key, Id);
      const chunks: Buffer[] = [];
      for await (const chunk of await engine.open('POST', `/exec/${Id}/start`, { body: { Detach: false }, signal }))
        if (chunks.length < KEPT_CHUNKS) chunks.push(chunk);
      // Its output may end before the engine knows its exit code, which until then can read as 0.
      let ended = await inspect(Id);
      for (; ended.Running || ended.ExitCode === null; ended = await inspect(Id)) await sleep(10);
      hanging.delete(key);
      return exitedWith(ended.ExitCode, mostTelling(linesOf(Buffer.concat(chunks), false)));
    } catch (error) {
      if (signal.aborted) return timedOutAfter(timeoutMs);
      const isForbidden = error instanceof EngineError && (error.status === 403 || error.status === 405);
      return { how: `could not be run: ${messageOf(error)}`, isForbidden };
    }
  }

  /** Runs the container's health check now: the engine would do so only at its interval, 30 s by default. */
  async checkHealth(container: Container): Promise<string | undefined | 'forbidden'> {
    const timeoutMs = Math.ceil((container.Config.Healthcheck?.Timeout ?? 0) / 1e6) || DEFAULT_CHECK_TIMEOUT_MS;
    const { code, how, isForbidden } = await this.run(container.Id, healthCommandOf(container) ?? [], [], timeoutMs);
    return isForbidden ? 'forbidden' : code === 0 ? undefined : `its health check ${how}`;
  }
}
