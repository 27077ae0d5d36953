import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { APP_STATUS, type AppStatus } from '../src/status/app-status.js';
import { waitUntil } from '../src/support/wait.js';
import { IMAGE_VARIABLES } from '../test/support/image-variables.js';

export const UPSTREAM = [process.execPath, resolve(import.meta.dirname, 'upstream.js')];
export const MAIN = resolve(import.meta.dirname, '../dist/cli/main.js');

export interface Running {
  readonly pid: number;
  readonly url: string;
  readonly scaler: string | undefined;
  upstreamPort(): number;
  setApps(apps: object): void;
  until(condition: (status: AppStatus) => boolean): Promise<void>;
}

/** Runs `wakegate run` for as long as `use` takes. `until` looks at the app named `app`. */
export async function withWakegate<T>(
  apps: object,
  use: (gate: Running) => Promise<T>,
  flags: string[] = [],
  command: readonly string[] = [process.execPath, MAIN],
): Promise<T> {
  const folder = mkdtempSync(join(tmpdir(), 'wakegate-bench-'));
  const file = join(folder, 'wakegate.yaml');
  const setApps = (some: object): void =>
    writeFileSync(file, JSON.stringify({ listen: 0, 'tls-listen': 0, admin: 0, apps: some }));
  setApps(apps);
  const [program = '', ...args] = command;
  const child = spawn(program, [...args, 'run', '-c', file, ...flags], {
    stdio: ['ignore', 'pipe', 'inherit'],
    env: { ...process.env, ...IMAGE_VARIABLES },
  });
  const exited = once(child, 'exit');
  try {
    const urls: { listen?: string; admin?: string; scaler?: string } = {};
    let upstreamPort = 0;
    createInterface({ input: child.stdout }).on('line', (line) => {
      const entry = JSON.parse(line);
      Object.assign(urls, entry);
      upstreamPort = Number(/^port (\d+)$/.exec(entry.msg)?.[1] ?? upstreamPort);
    });
    await waitUntil(
      () => (flags.length > 0 ? urls.scaler : urls.admin) !== undefined || child.exitCode !== null,
      60_000,
    );
    if (!urls.listen || child.pid === undefined) throw new Error('wakegate did not start');
    const until = async (condition: (status: AppStatus) => boolean): Promise<void> => {
      for (const deadline = Date.now() + 120_000; Date.now() < deadline; await sleep(25)) {
        if (condition(APP_STATUS.parse(await (await fetch(`${urls.admin}/api/v1/apps/local/app`)).json()))) return;
      }
      throw new Error(`the app never came to ${condition}`);
    };
    return await use({
      pid: child.pid,
      url: urls.listen,
      scaler: urls.scaler,
      upstreamPort: () => upstreamPort,
      setApps,
      until,
    });
  } finally {
    child.kill();
    await exited;
    rmSync(folder, { recursive: true });
  }
}
