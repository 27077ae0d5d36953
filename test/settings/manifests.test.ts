import { spawnSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { kindsForChecks } from '../../src/kubernetes/kinds/adapters.js';
import { readPublished, wakeReplicas } from '../../src/kubernetes/record.js';
import { ownAnnotations } from '../../src/settings/cluster-settings.js';
import { checkManifests } from '../../src/settings/manifests.js';
import { parseYaml } from '../../src/settings/yaml-source.js';
import { cli, MAIN, ROOT, tempFile } from '../support/wakegate.js';

const service = (annotations, spec = '{selector: {app: a}, ports: [{name: http, port: 80}]}') =>
  `kind: Service\nmetadata:\n  name: a\n  annotations:\n${annotations.map((line) => `    ${line}\n`).join('')}spec: ${spec}\n`;
const ENABLED = 'wakegate.dev/enabled: "true"';

test('check accepts the example and the install manifests', async () => {
  const { code, stdout } = await cli('check', `${ROOT}/examples/kubernetes.yaml`, `${ROOT}/manifests/install.yaml`);
  expect([code, stdout]).toEqual([0, expect.stringMatching(/ok, 1 annotated Service\n.*ok, 0 annotated Services\n$/)]);
});

test('check names each slip in a manifest, with its line', async () => {
  const list = `kind: List\nitems:\n- ${service([ENABLED, 'wakegate.dev/port: grpc']).replaceAll('\n', '\n  ')}\n`;
  const documents = [
    service(['wakegate.dev/enabled: true', 'wakegate.dev/target-value: 5', 'wakegate.io/window: 1s']),
    service(['wakegate.dev/cooldown: 1s']),
    service([ENABLED]).replace('Service', 'Deployment'),
    service([ENABLED], '{ports: [{port: 80}]}'),
    list,
  ];
  const file = tempFile(documents.join('---\n'), 'app.yaml');
  const { code, stderr } = await cli('check', file);
  expect(code).toBe(1);
  expect(stderr.replaceAll(`${file}:`, '').trim().split('\n')).toEqual([
    '5: wakegate.dev/enabled: an annotation must be text, so write it in quotes: "true"',
    '6: wakegate.dev/target-value: an annotation must be text, so write it in quotes: "5"',
    '7: wakegate.io/window: our annotations start with wakegate.dev/',
    '14: wakegate.dev/enabled: this is missing, so the other annotations do nothing, unless its Namespace has it',
    '14: wakegate.dev/cooldown: unknown key; the nearest is "cooldown-period"',
    '21: wakegate.dev/enabled: this annotation belongs on the Service',
    '28: wakegate.dev/enabled: the Service has no selector; see backend-service',
    '38: wakegate.dev/port: the Service has no TCP port "grpc", only http (80)',
  ]);
});

test('a Service that is taken over in place is read without our mark', async () => {
  const mark = `wakegate.dev/selector: '{"version":1,"selector":{"app":"a"}}'`;
  const file = tempFile(
    service([ENABLED, 'wakegate.dev/traffic-autowire: service', mark], '{ports: [{port: 80}]}'),
    'app.yaml',
  );
  expect(await cli('check', file)).toMatchObject({ code: 0, stderr: '' });
  expect([...ownAnnotations({ 'wakegate.dev/selector': '{}', 'wakegate.dev/window': '1s' }).keys()]).toEqual([
    'window',
  ]);
});

test('a ConfigMap of format 1 opens whole, also with keys from a later release', () => {
  const app = {
    namespace: 'a',
    name: 'shop',
    annotations: { enabled: 'true', 'cooldown-period': '30s', 'from-the-future': 'x' },
    backend: 'shop',
    selector: { app: 'shop' },
    addressType: 'IPv4',
    ports: [{ name: 'http', backendPort: 'http', proxyPort: 20_000 }],
    claims: [{ host: 'shop.test', path: '/' }],
    workload: { kind: 'Deployment', name: 'shop' },
    originalReplicas: 2,
    probes: [{ port: 3000, path: '/ready', headers: {} }],
    problems: [],
    obstacles: [],
    isWiring: false,
  };
  const data = { version: '1', app: JSON.stringify({ ...app, later: 1 }), sleep: '{"replicas":3}' };
  const published = readPublished({ metadata: {}, data });
  expect([published.app, published.settings.cooldownPeriod, wakeReplicas(published)]).toEqual([app, 30_000, 3]);
  expect(readPublished({ metadata: {}, data: { ...data, version: '2' } })).toMatchObject({
    app: undefined,
    isLaterFormat: true,
  });
});

test('the cluster commands name a bad flag', async () => {
  expect(await cli('controller', '--bypass-after', 'soon')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('expected a duration'),
  });
});

test.each([
  ['beside annotations', `  annotations:\n  ${ENABLED}\n`, 5],
  ['in a list', `  annotations:\n    - ${ENABLED}\n`, 5],
  ['under a misspelt key', `  annotation:\n    ${ENABLED}\n`, 5],
  ['outside metadata', `annotations:\n  ${ENABLED}\n`, 5],
  ['with no space after its colon', '  annotations:\n    wakegate.dev/enabled:"true"\n', 5],
])('check names an annotation %s', (_, lines, line) => {
  const { documents } = parseYaml(`kind: Service\nmetadata:\n  name: a\n${lines}`);
  expect(checkManifests(documents, kindsForChecks()).problems).toMatchObject([{ line, key: 'wakegate.dev/enabled' }]);
});

test('check takes a patch, which has no spec, from standard input', () => {
  const checked = (line) =>
    spawnSync(process.execPath, [MAIN, 'check', '-'], { input: service([line], '{}'), encoding: 'utf8' });
  expect(checked('wakegate.dev/cooldown-period: 10m')).toMatchObject({
    status: 0,
    stdout: '-: ok, 1 annotated Service\n',
  });
  expect(checked('wakegate.dev/cooldown-period: soon')).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/^-:5: /),
  });
});

test("check reads a Namespace's annotations as its Services' defaults", async () => {
  const text = `kind: Namespace
metadata:
  name: preview
  annotations: {wakegate.dev/enabled: "true", wakegate.dev/window: soon, wakegate.dev/protocol: h2c}
---
kind: Service
metadata:
  name: shop
  annotations: {wakegate.dev/cooldown-period: 1m}
spec: {selector: {app: shop}, ports: [{port: 80}]}
---
kind: Deployment
metadata:
  name: worker
  annotations: {wakegate.dev/enabled: "false"}
`;
  const { stderr } = await cli('check', tempFile(text));
  expect(stderr.trim().split('\n')).toEqual([
    expect.stringContaining(':4: wakegate.dev/protocol: it belongs on a Service'),
    expect.stringContaining(':4: wakegate.dev/window: expected a duration'),
  ]);
});

test('check blames no Service for a key that its Namespace does not pass on', async () => {
  const text = `kind: Namespace
metadata:
  name: preview
  annotations: {wakegate.dev/enabled: "true", wakegate.dev/protocol: tcp}
---
kind: Service
metadata:
  name: shop
  annotations: {wakegate.dev/tls-secret-name: shop}
spec: {selector: {app: shop}, ports: [{port: 443}]}
`;
  const { stderr } = await cli('check', tempFile(text));
  expect(stderr.trim().split('\n')).toEqual([expect.stringContaining(':4: wakegate.dev/protocol: it belongs on')]);
});
