import { readFileSync } from 'node:fs';
import Ajv from 'ajv';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { settingsJsonSchema } from '../../src/settings/json-schema.js';
import { readLabelledApps } from '../../src/settings/labels.js';
import { parseSettingsFile } from '../../src/settings/settings-file.js';
import { cli, ROOT, tempFile } from '../support/wakegate.js';

const fileOf = (app) => `apps:\n  a: {${app}}\n`;

test.each([
  ['command: x, image: y', 'image: it cannot be combined with "command"'],
  ['container: x, env: {A: b}', 'env: it has no meaning with "container"'],
  ['image: x, stop-command: y', 'stop-command: it has no meaning with "image"'],
  ['image: ../x', 'image: expected an image'],
  ['container: a/b', "container: expected a container's name"],
  ['command: x, port: 70000', 'port: expected a port up to 65535'],
  ['command: x, port: 8080', 'port: this address is already used by listen'],
  ['command: x, port: 80, max-replicas: 2', 'max-replicas: "port" means one replica'],
  ['command: x, port: 80, exclusive: false', 'exclusive: "port" means one replica'],
  ['container: x, min-replicas: 2', 'min-replicas: "container" means one replica'],
  ['command: x, stop-command: y, max-replicas: 2', 'max-replicas: a stop-command that does not name $PORT means one'],
  ['command: x, stop-command: y, sleep-by: freeze', 'sleep-by: a server that stop-command stops cannot be frozen'],
  ['command: x, sleep-by: command, sleep-command: y', 'wake-command: sleep-by: command needs this key'],
  ['command: x, sleep-command: y', 'sleep-command: it needs sleep-by: command'],
  ['command: x, group-size: 2', 'group-size: it needs exclusive-group'],
  ['command: x, fallback: a', 'fallback: it names the app itself'],
  ['command: x, fallback: b', 'fallback: no app is named "b"'],
  ['command: x, protocol: tcp, listen: 5432, fallback: b', 'fallback: only HTTP requests can go to another app'],
  ['command: x, tcp-ports: [22]', "tcp-ports: expected a map of ADDRESS: the server's port"],
  ['command: x, tcp-ports: {2222: 2222}', 'tcp-ports: this address is already used by apps.a.tcp-ports'],
  ['command: x, tcp-ports: {2222: 22}, max-replicas: 2', 'max-replicas: "tcp-ports" means one replica'],
])('{%s} is a mistake', (app, words) => {
  const { problems } = parseSettingsFile(fileOf(app));
  expect(problems.map(({ key, cause }) => `${key}: ${cause}`)).toEqual([expect.stringContaining(`apps.a.${words}`)]);
});

test.each([
  ['command: x, port: 80, target-value: 5', 1],
  ['image: x, port: 80', 10],
  ['command: x, stop-command: y $PORT', 10],
])('{%s} has at most %i replicas', (app, most) => {
  expect(parseSettingsFile(fileOf(app)).apps.get('a').maxReplicas).toBe(most);
});

test("wake-with finds a service of the container's own Compose project, which then claims no host", () => {
  const service = (project, name, labels = {}) => ({ name: `${project}-${name}`, containerName: '', project, labels });
  const all = [service('a', 'db'), service('b', 'db'), service('b', 'web', { 'wakegate.dev/wake-with': 'db, cache' })];
  const { apps, problems } = readLabelledApps(all, new Set());
  expect([...apps.values()]).toMatchObject([{ hosts: ['*'] }, { hosts: [] }, { wakeWith: ['b-db', 'cache'] }]);
  expect(problems).toEqual([{ key: 'apps.b-web.wake-with', cause: expect.stringContaining('"cache"') }]);
});

const published = readFileSync(`${ROOT}/wakegate.schema.json`, 'utf8');
const isValid = new Ajv({ strict: false }).compile(JSON.parse(published));

test('the JSON Schema is current', () => {
  expect(published).toBe(settingsJsonSchema());
});

test.each([
  [readFileSync(`${ROOT}/examples/wakegate.yaml`, 'utf8'), true],
  [
    fileOf('command: [x, 1], env: {A: 1}, hosts: [a, b], scaling-metric: requestRate, maintenance: Off, window: 5'),
    true,
  ],
  [`x-all: &all {command: x}\nlisten: 80\n${fileOf('<<: *all, path-prefixes: [/a], hosts: ')}`, true],
  [fileOf('command: x, cooldown: 1s'), false],
  [fileOf('command: x, sleep-by: nap'), false],
  [fileOf('command: x, window: [1s]'), false],
  ['lisen: 80\napps: {}', false],
])('the JSON Schema and Wakegate agree on %j', (text, isRight) => {
  expect([isValid(parse(text)), parseSettingsFile(text).problems.length === 0]).toEqual([isRight, isRight]);
});

test('a label names a fallback only in its own project', () => {
  const service = (project, name, fallback = undefined) => {
    const labels = fallback ? { 'wakegate.dev/fallback': fallback } : {};
    return { name: `${project}-${name}`, containerName: '', project, labels };
  };
  const all = [service('a', 'small'), service('a', 'large', 'small'), service('b', 'large', 'a-small')];
  const { apps, problems } = readLabelledApps(all, new Set());
  expect([...apps.values()].map(({ fallback }) => fallback)).toEqual([undefined, 'a-small', undefined]);
  expect(problems.map(({ key }) => key)).toEqual(['apps.b-large.fallback']);
});

test("check reads a Compose file's labels, in both forms and with their variables' defaults", async () => {
  expect((await cli('check', `${ROOT}/examples/compose.yaml`)).stdout).toContain('ok, 2 labelled Compose services');
  const file = tempFile(`services:
  web:
    labels:
      traefik.enable: "true"
      wakegate.dev/hosts: $HOSTS
      wakegate.dev/cooldown-period: \${COOLDOWN:-soon}
  db:
    labels: [wakegate.dev/tcp-ports=2222=ssh]
  other: {image: x}`);
  const { code, stderr } = await cli('check', file);
  expect([code, ...stderr.trim().split('\n')]).toEqual([
    1,
    expect.stringMatching(/:6: services.web.labels.wakegate.dev\/cooldown-period: .*"soon"/),
    expect.stringMatching(/:8: services.db.labels.wakegate.dev\/tcp-ports: .*"ssh"/),
  ]);
});
