import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { startWakegate } from '../support/wakegate.js';

export const IMAGE = 'localhost/fixture:test';
export const QUICK = { granularity: '50ms', window: '1s', 'cooldown-period': '500ms' };

export const run = async (program, args, options = {}) =>
  (await promisify(execFile)(program, args, options)).stdout.trim();
export const IS_DOCKER = process.env.WAKEGATE_CLIENT === 'docker';
export const engine = (...args) => run(IS_DOCKER ? 'docker' : 'podman', args);
export const killAndRemove = (...names) => engine('rm', '--force', ...(IS_DOCKER ? [] : ['--time', '0']), ...names);

const labelFlags = (settings) =>
  Object.entries(settings).flatMap(([key, value]) => ['--label', `wakegate.dev/${key}=${value}`]);

export const create = (name, settings = {}, ...flags) =>
  engine('create', '--name', name, ...labelFlags(settings), ...flags, IMAGE);

export const stateOf = (name) => engine('inspect', '--format', '{{.State.Status}}', name);
export const namesOf = async (...flags) =>
  (await engine('ps', '--format', '{{.Names}}', ...flags)).split('\n').filter(Boolean);
export const hostOf = ({ text }) => JSON.parse(text).host;

export async function startForLabels(first, options = {}) {
  const gate = await startWakegate({}, {}, { args: ['--docker'], ...options });
  return {
    ...gate,
    status: (name = first) => gate.status(name),
    reaches: (expected, name = first) => gate.reaches(expected, name),
  };
}

export async function removeContainers() {
  if (!IS_DOCKER) await engine('unpause', '--all').catch(() => {});
  // One may be removing itself, or be made by one that is still running.
  const left = async () => {
    const names = await namesOf('--all');
    if (names.length > 0) await killAndRemove(...names).catch(() => {});
    return names;
  };
  for (let tries = 0; (await left()).length > 0; tries++) if (tries > 50) throw new Error('containers are left');
}
