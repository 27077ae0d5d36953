import { stripVTControlCharacters } from 'node:util';
import { z } from 'zod';
import { messageOf } from '../../support/errors.js';
import { mostTelling } from '../replicas/last-words.js';
import { quoteWords } from '../replicas/start-watch.js';
import { type Engine, EngineError } from './engine.js';
import { type Container, CREATED } from './objects.js';

const FRAME_HEAD = 8;
const EXEC = z.object({ ExitCode: z.number().nullable() });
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

/** Runs the container's health check now: the engine would do so only at its interval, 30 s by default. */
export async function runHealthCheck(engine: Engine, container: Container): Promise<string | undefined | 'forbidden'> {
  const timeoutMs = (container.Config.Healthcheck?.Timeout ?? 0) / 1e6 || DEFAULT_CHECK_TIMEOUT_MS;
  try {
    const body = { Cmd: healthCommandOf(container), AttachStdout: true, AttachStderr: true };
    const { Id } = await engine.read(CREATED, 'POST', `/containers/${container.Id}/exec`, { body });
    const output = await engine.send('POST', `/exec/${Id}/start`, { body: { Detach: false }, timeoutMs });
    const { ExitCode: code } = await engine.read(EXEC, 'GET', `/exec/${Id}/json`);
    const words = mostTelling(linesOf(output, false));
    return code === 0 ? undefined : `its health check exits with code ${code}${words ? `: ${quoteWords(words)}` : ''}`;
  } catch (error) {
    // A proxy before the socket may allow less than the engine does.
    const isForbidden = error instanceof EngineError && (error.status === 403 || error.status === 405);
    return isForbidden ? 'forbidden' : `its health check could not be run: ${messageOf(error)}`;
  }
}
