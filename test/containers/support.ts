import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { startWakegate } from '../support/wakegate.js';

export const IMAGE = 'localhost/fixture:test';
export const QUICK = { granularity: '50ms', window: '1s', 'cooldown-period': '500ms' };

export const run = async (program, args, options = {}) =>
  (await promisify(execFile)(program, args, options)).stdout.trim();
export const podman = (...args) => run('podman', args);

const labelFlags = (settings) =>
  Object.entries(settings).flatMap(([key, value]) => ['--label', `wakegate.dev/${key}=${value}`]);

export const create = (name, settings = {}, ...flags) =>
  podman('create', '--name', name, ...labelFlags(settings), ...flags, IMAGE);

export const stateOf = (name) => podman('inspect', '--format', '{{.State.Status}}', name);
export const namesOf = async (...flags) =>
  (await podman('ps', '--format', '{{.Names}}', ...flags)).split('\n').filter(Boolean);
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
  await podman('unpause', '--all').catch(() => {});
  await podman('rm', '--all', '--force', '--time', '0');
}
