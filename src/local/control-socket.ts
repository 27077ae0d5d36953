import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { lstat, mkdir, readdir, realpath, rm } from 'node:fs/promises';
import { createServer, request } from 'node:http';
import { connect } from 'node:net';
import { basename, dirname, join } from 'node:path';
import { text } from 'node:stream/consumers';
import { z } from 'zod';
import { ignore, messageOf, UserError } from '../support/errors.js';
import { parseJson } from '../support/json.js';

// How the other commands find and reach a `wakegate run`. The admin port has no login, so it stays read-only.

const DESCRIPTION = z.object({ file: z.string(), admin: z.string().optional(), apps: z.array(z.string()) });
const DESCRIBE_MS = 2000;

export type Description = z.infer<typeof DESCRIPTION>;

/** A `wakegate run` of this user's. */
export interface Running extends Description {
  readonly socket: string;
}

export interface Command {
  readonly action: string;
  readonly app: string;
  /** How long a wake is to last. */
  readonly forMs?: number | undefined;
}

export interface CommandHandler {
  describe(): Description;
  /** Resolves with what has come of it. */
  execute(command: Command): Promise<string>;
}

/** Only this user can enter it. It is not TMPDIR, which differs between a service and a shell. */
async function socketFolder(): Promise<string> {
  const uid = process.getuid?.();
  const folder = `/tmp/wakegate-${uid}`;
  await mkdir(folder, { mode: 0o700, recursive: true });
  const found = await lstat(folder);
  if (!found.isDirectory() || found.uid !== uid || (found.mode & 0o077) !== 0)
    throw new UserError(`${folder} must be a folder that only you can open`);
  return folder;
}

async function socketOf(settingsFile: string): Promise<string> {
  const file = join(await realpath(dirname(settingsFile)).catch(() => ''), basename(settingsFile));
  return join(await socketFolder(), `${createHash('sha256').update(file).digest('hex').slice(0, 16)}.sock`);
}

export async function openControlSocket(settingsFile: string, handler: CommandHandler): Promise<{ close(): void }> {
  const path = await socketOf(settingsFile);
  const probe = connect(path);
  const isTaken = await once(probe, 'connect').then(
    () => true,
    () => false,
  );
  probe.destroy();
  if (isTaken) throw new Error('another Wakegate runs with this settings file');
  await rm(path, { force: true });
  const server = createServer(({ url = '' }, response) => {
    const query = new URLSearchParams(url.slice('/?'.length));
    const [action, app] = [query.get('action') ?? '', query.get('app') ?? ''];
    const forMs = query.has('for') ? Number(query.get('for')) : undefined;
    (action === 'describe'
      ? Promise.resolve(JSON.stringify(handler.describe()))
      : handler.execute({ action, app, forMs })
    ).then(
      (outcome) => response.end(outcome),
      (error) => response.writeHead(409).end(messageOf(error)),
    );
  });
  await once(server.listen(path), 'listening');
  return { close: (): void => void server.close(ignore) };
}

export async function sendCommand(socket: string, command: Command): Promise<string> {
  const { isDone, said } = await ask(socket, command).catch(() => {
    throw new UserError('Wakegate has stopped meanwhile');
  });
  if (!isDone) throw new UserError(said);
  return said;
}

export async function runningWith(settingsFile: string): Promise<Running | undefined> {
  return describe(await socketOf(settingsFile));
}

export async function allRunning(): Promise<Running[]> {
  const folder = await socketFolder();
  const found: Running[] = [];
  // One that was killed leaves its socket, so there may be many.
  const names = await readdir(folder);
  while (names.length > 0)
    found.push(
      ...(await Promise.all(names.splice(0, 64).map((name) => describe(join(folder, name))))).filter(
        (one) => one !== undefined,
      ),
    );
  return found;
}

/** One of an earlier release responds, but says nothing of itself. */
async function describe(socket: string): Promise<Running | undefined> {
  const reply = await ask(socket, { action: 'describe', app: '' }, AbortSignal.timeout(DESCRIBE_MS)).catch(ignore);
  return reply ? { socket, file: 'an earlier release', apps: [], ...parseJson(DESCRIPTION, reply.said) } : undefined;
}

async function ask(
  socketPath: string,
  { action, app, forMs }: Command,
  signal?: AbortSignal,
): Promise<{ isDone: boolean; said: string }> {
  const path = `/?${new URLSearchParams({ action, app, ...(forMs !== undefined && { for: String(forMs) }) })}`;
  const [reply] = await once(request({ socketPath, method: 'POST', path, signal, agent: false }).end(), 'response');
  return { isDone: reply.statusCode === 200, said: await text(reply) };
}
