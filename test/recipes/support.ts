import { readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { parseAllDocuments } from 'yaml';
import { folderWith, isRunning, ROOT, startWakegate } from '../support/wakegate.js';

/** The apps in the examples of a page of docs/how-to. */
export function recipesIn(page) {
  const blocks = [...readFileSync(`${ROOT}/docs/how-to/${page}.md`, 'utf8').matchAll(/```yaml\n(.*?)```/gs)];
  return Object.assign({}, ...blocks.map(([, text]) => parseAllDocuments(text)[0].toJS().apps));
}

export function projectWith(files) {
  const folder = folderWith(files);
  for (const name of ['venv', 'node_modules'])
    symlinkSync(`${process.env.WAKEGATE_SERVERS}/${name}`, `${folder}/${name}`);
  return folder;
}

export async function startIn(folder, recipes, variables = {}) {
  const quick = { 'cooldown-period': '500ms', granularity: '100ms' };
  const apps = Object.fromEntries(Object.entries(recipes).map(([name, app]) => [name, { ...quick, ...app }]));
  const env = {
    npm_config_update_notifier: 'false',
    NEXT_TELEMETRY_DISABLED: '1',
    RECIPE_FOLDER: folder,
    ...variables,
  };
  const gate = await startWakegate(apps, {}, { file: `${folder}/wakegate.yaml`, env });
  const isServer = (pid) => {
    try {
      const own = readFileSync(`/proc/${pid}/environ`, 'utf8');
      return own.includes(folder) && own.includes('WAKEGATE_REPLICA=');
    } catch {
      return false;
    }
  };
  return { ...gate, servers: () => readdirSync('/proc').map(Number).filter(isServer).filter(isRunning) };
}
