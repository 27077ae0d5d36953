import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { createInterface } from 'node:readline';
import { expect, onTestFinished } from 'vitest';
import { stringify } from 'yaml';
import { call } from './sockets.js';

export { steadyLoad } from './client.js';

export const ROOT = resolve(import.meta.dirname, '../..');
export const MAIN = join(ROOT, 'dist/cli/main.js');
export const FIXTURE = join(ROOT, 'test/fixtures/app.js');

export function tempFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'wakegate-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export function tempFile(content, name = 'wakegate.yaml') {
  const file = join(tempFolder(), name);
  writeFileSync(file, content);
  return file;
}

/** A folder with these files in it. */
export function folderWith(files) {
  const folder = tempFolder();
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content, { mode: 0o755 });
  }
  return folder;
}

export const cli = (...args) => cliIn(undefined, ...args);

export const cliIn = (cwd, ...args) => cliWith({ cwd }, ...args);

/** A command never gets the kubeconfig of whoever runs the tests. */
export function cliWith({ cwd = undefined, env = {}, main = MAIN }, ...args) {
  return new Promise((done) => {
    execFile(
      process.execPath,
      [main, ...args],
      { cwd, env: { ...process.env, KUBECONFIG: '/dev/null', ...env }, timeout: 30_000, maxBuffer: 1 << 26 },
      (error, stdout, stderr) => {
        done({ code: error ? error.code : 0, stdout, stderr });
      },
    );
  });
}

export function fixtureApp(settings = {}) {
  return { command: [process.execPath, FIXTURE], granularity: '50ms', window: '1s', ...settings };
}

export const pidOf = ({ text }) => JSON.parse(text).pid;

export function isRunning(pid) {
  try {
    process.kill(pid, 0);
    return process.platform !== 'linux' || !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return false;
  }
}

/** `wakegate run` as a process, on ports of the kernel's choice. */
export async function startWakegate(
  apps,
  server = {},
  { command = [process.execPath, MAIN], args = [], env = {}, file = tempFile('') } = {},
) {
  const textOf = (someApps, more = server) => stringify({ listen: 0, admin: 0, ...more, apps: someApps });
  writeFileSync(file, textOf(apps));
  const child = spawn(command[0], [...command.slice(1), 'run', '-c', file, ...args], {
    stdio: ['ignore', 'pipe', 'inherit'],
    env: { ...process.env, ...env },
  });
  const lines = [];
  const exited = once(child, 'close').then(([code]) => code);
  createInterface({ input: child.stdout }).on('line', (line) => lines.push(JSON.parse(line)));
  onTestFinished(async () => {
    child.kill('SIGKILL');
    await exited;
    const fault = lines.find((line) => line.err);
    if (fault) throw new Error(fault.err.stack);
  });
  const portOf = (found) => Number(new URL(found).port);
  await expect.poll(() => lines.some((line) => line.admin)).toBe(true);
  const admin = portOf(lines.find((line) => line.admin).admin);
  const first = Object.keys(apps)[0];
  const status = async (name = first) => JSON.parse((await call(admin, `/api/v1/apps/local/${name}`)).text);
  const write = (text) => {
    writeFileSync(`${file}.new`, text);
    renameSync(`${file}.new`, file);
  };
  return {
    child,
    file,
    exited,
    lines,
    admin,
    status,
    write,
    port: portOf(lines.find((line) => line.listen).listen),
    ownPort: (name) => portOf(lines.findLast((line) => line.app === name && line.url).url),
    edit: (newApps, newServer = server) => write(textOf(newApps, newServer)),
    events: (type) => lines.filter((line) => line.type === type),
    says: (pattern) => expect.poll(() => lines.map((line) => line.msg).join('\n')).toMatch(pattern),
    reaches: (expected, name = first) => expect.poll(() => status(name)).toMatchObject(expected),
  };
}
