// What a built tree offers, one line for each thing. It is read from outside, so that it works on any release.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { promisify } from 'node:util';
import { parse, stringify } from 'yaml';
import { call, sleep } from '../support/client.js';

const HERE = import.meta.dirname;
export const RELEASES = readdirSync(HERE, { withFileTypes: true })
  .filter((entry) => entry.isDirectory())
  .map(({ name }) => name);

export const recorded = (release, name) => readFileSync(`${HERE}/${release}/${name}`, 'utf8');

/** The lines of a release's list that are not among these. */
export function withdrawn(release, list, offers) {
  const lines = recorded(release, list).trim().split('\n');
  return lines.filter((line) => !offers.includes(line));
}

const read = (root, path) => readFileSync(`${root}/${path}`, 'utf8');
/** Earlier releases have their pages under other names. */
const readPage = (root, ...names) =>
  readFileSync(names.map((name) => `${root}/docs/${name}.md`).find(existsSync), 'utf8');
const matches = (text, pattern) => [...text.matchAll(pattern)].map(([, found]) => found);
const wakegate = async (root, ...args) =>
  (await promisify(execFile)(process.execPath, [`${root}/dist/cli/main.js`, ...args])).stdout;

function fieldsOf(value, path = '') {
  if (Array.isArray(value)) return value.flatMap((item) => fieldsOf(item, `${path}[]`));
  if (typeof value !== 'object' || value === null) return [];
  return Object.entries(value).flatMap(([key, inner]) => [`${path}.${key}`, ...fieldsOf(inner, `${path}.${key}`)]);
}

/** The settings page is made from the schemas, and a test keeps it current. */
function keysOf(root) {
  const tables = readPage(root, 'reference/settings', 'settings').matchAll(
    /<!-- generated: (\w+) -->(.*?)<!-- end -->/gs,
  );
  // A key for every app is offered on each platform too, so one platform's key may become such a key.
  const placesOf = (place) => (place === 'app' ? ['app', 'cluster', 'process'] : [place]);
  return [...tables].flatMap(([, place, table]) =>
    matches(table, /^\| `([\w-]+)`/gm).flatMap((key) => placesOf(place).map((one) => `key ${one} ${key}`)),
  );
}

async function flagsOf(root) {
  const commands = matches((await wakegate(root, '--help')).split('Commands:')[1], /^ {2}(?!help)([a-z]+)/gm);
  const lines = [];
  for (const command of commands) {
    const help = await wakegate(root, command, '--help');
    const flags = matches(help, /^ {2}((?:-\w, )?--[\w-]+)/gm).flatMap((both) => both.split(', '));
    lines.push(...[...flags, ...matches(help, /env:\s+(\w+)/g)].map((flag) => `flag ${command} ${flag}`));
  }
  return lines;
}

function filesOf(root) {
  const protos = readdirSync(`${root}/proto`).map((name) => read(root, `proto/${name}`));
  return [
    ...fieldsOf(parse(read(root, 'manifests/chart/values.yaml'))).map((field) => `chart ${field}`),
    ...Object.keys(JSON.parse(read(root, 'package.json')).bin).map((name) => `command ${name}`),
    ...protos.flatMap((text) => matches(text, /rpc (\w+)/g)).map((name) => `rpc ${name}`),
  ];
}

/** The documented routes of an admin port that answer, their JSON fields, and its metrics with their labels. */
export async function adminOffers(root, role, get, appPath) {
  const routes = matches(readPage(root, 'reference/admin-api', 'admin'), /^\| (`\/.*?) \|/gm).flatMap((cell) =>
    matches(cell, /`(.*?)`/g),
  );
  const lines = [];
  for (const route of routes) {
    const { status, headers, text } = await get(route.replace('NAMESPACE/NAME', appPath));
    if (status !== 200) continue;
    const fields = headers['content-type'] === 'application/json' ? fieldsOf(JSON.parse(text)) : [];
    lines.push(`route ${role} ${route}`, ...fields.map((field) => `field ${role} ${route} ${field}`));
    if (route !== '/metrics') continue;
    lines.push(...matches(text, /^# TYPE (wakegate_.*)/gm).map((metric) => `metric ${role} ${metric}`));
    for (const [, name, labels] of text.matchAll(/^(wakegate_\w+){(.*)}/gm))
      lines.push(...matches(labels, /(?:^|,)(\w+)="/g).map((label) => `label ${role} ${name} ${label}`));
  }
  return lines;
}

export async function until(isDone) {
  for (let tries = 0; !(await isDone()); tries++, await sleep(50)) if (tries > 600) throw new Error(`never: ${isDone}`);
}

/** Runs `wakegate run` with these apps in a folder, for as long as `use` takes. */
export async function whileRunning(root, folder, apps, use) {
  const command = [process.execPath, `${HERE}/../fixtures/app.js`];
  const all = Object.entries(apps).map(([name, app]) => [name, { command, hosts: `${name}.test`, ...app }]);
  writeFileSync(`${folder}/wakegate.yaml`, stringify({ listen: 0, admin: 0, apps: Object.fromEntries(all) }));
  const child = spawn(process.execPath, [`${root}/dist/cli/main.js`, 'run'], { cwd: folder });
  const logged = {};
  createInterface({ input: child.stdout }).on('line', (line) => Object.assign(logged, JSON.parse(line)));
  try {
    await until(() => logged.admin && logged.listen);
    return await use({
      adminUrl: logged.admin,
      admin: (path) => call(new URL(logged.admin).port, path),
      visit: (name) => call(new URL(logged.listen).port, '/', { headers: { host: `${name}.test` } }),
    });
  } finally {
    child.kill();
    await once(child, 'exit');
  }
}

/** Settings under which an app's status has every field, once it has been woken and sleeps again. */
export const TELLING = { 'cooldown-period': '1s', 'replica-cost-per-hour': 1, schedule: '0 0 29 2 * for 1m min 1' };

/** All that can be seen without a cluster. */
export async function localOffers(root, folder) {
  writeFileSync(`${folder}/trace.csv`, 'timestamp,app\n2026-01-01T00:00:00Z,a\n2026-01-01T01:00:00Z,a\n');
  const simulated = await wakegate(
    root,
    'simulate',
    `${folder}/trace.csv`,
    '--json',
    '--set',
    'replica-cost-per-hour=1',
  );
  // An app that sleeps leaves the list of recent ones after 5 s, so the one with a problem is kept awake.
  const apps = { shop: TELLING, broken: { 'min-replicas': 1, 'tls-cert-file': 'none', 'tls-key-file': 'none' } };
  const live = await whileRunning(root, folder, apps, async ({ admin, adminUrl, visit }) => {
    await visit('shop');
    await until(async () => JSON.parse((await admin('/api/v1/apps/local/shop')).text).state === 'asleep');
    const status = JSON.parse(await wakegate(root, 'status', '--json', '--url', adminUrl));
    return [
      ...(await adminOffers(root, 'run', admin, 'local/shop')),
      ...fieldsOf(status).map((field) => `field status ${field}`),
    ];
  });
  const fields = fieldsOf(JSON.parse(simulated)).map((field) => `field simulate ${field}`);
  return [...keysOf(root), ...(await flagsOf(root)), ...filesOf(root), ...fields, ...live];
}
