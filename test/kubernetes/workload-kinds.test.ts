import { expect, test } from 'vitest';
import { warningsAbout } from '../../src/kubernetes/check/files.js';
import { manifestsIn } from '../../src/kubernetes/check/manifest.js';
import { kindsForChecks, WORKLOAD_REF } from '../../src/kubernetes/kinds/adapters.js';
import { customAdapter } from '../../src/kubernetes/kinds/custom.js';
import { checkManifests } from '../../src/settings/manifests.js';
import { workloadKinds } from '../../src/settings/workload-kinds.js';
import { parseYaml } from '../../src/settings/yaml-source.js';
import { WORKLOAD_KINDS, WRONG_ENTRIES } from '../support/workload-kinds.js';

const read = (entries) => workloadKinds.safeParse(JSON.stringify(entries));
const KINDS = read(WORKLOAD_KINDS).data;
const [SANDBOX] = KINDS;

test.each(WRONG_ENTRIES)('the flag refuses %j', (entry, cause) => {
  expect(read({ mine: entry }).error.issues[0].message).toMatch(cause);
});

test('an entry that is off counts for nothing, and two of one kind are refused', () => {
  const { sandbox } = WORKLOAD_KINDS;
  expect(read({ a: sandbox, b: { ...sandbox, enabled: false }, c: null }).data).toEqual([SANDBOX]);
  expect(read({ a: sandbox, b: sandbox }).error.issues[0].message).toBe('b: another entry has the kind Sandbox too');
});

test.each([
  ['a=1,b.io/c==2', { a: '1', 'b.io/c': '2' }],
  [{ matchLabels: { a: '1' } }, { a: '1' }],
  [{ a: '1' }, { a: '1' }],
  ['a=1,b!=2', {}],
  ['a in (1,2)', {}],
  [{ matchExpressions: [{ key: 'a', operator: 'Exists' }] }, {}],
  [undefined, {}],
])('the selector %j', (selector, labels) => {
  const { spec, trouble } = customAdapter(SANDBOX).read({ metadata: { name: 'box' }, status: { selector } });
  expect([spec.selector.matchLabels, trouble !== undefined]).toEqual([labels, Object.keys(labels).length === 0]);
});

test('a template with a field of the wrong type is not read', () => {
  const object = { metadata: { name: 'box' }, spec: { podTemplate: { spec: { containers: 'none' } } } };
  expect(() => customAdapter(SANDBOX).read(object)).toThrow(/containers has the wrong type/);
});

test('a stored workload of another kind needs its definition', () => {
  const isRead = (ref) => WORKLOAD_REF.safeParse({ name: 'box', ...ref }).success;
  const later = { ...SANDBOX, fieldOfLaterRelease: 1 };
  expect(
    [{ kind: 'Sandbox', definition: later }, { kind: 'Sandbox' }, { kind: 'Job', definition: SANDBOX }].map(isRead),
  ).toEqual([true, false, false]);
});

const service = (annotation) => `
kind: Service
metadata:
  name: box
  annotations: {wakegate.dev/enabled: "true", wakegate.dev/${annotation}}
spec: {selector: {app: box}, ports: [{port: 80}]}
`;

test.each(['workload: sandbox/box', 'wake-with: "cache, Sandbox/box"'])(
  'check takes %s only with the kind',
  (annotation) => {
    const problemsWith = (kinds) =>
      checkManifests(parseYaml(service(annotation)).documents, kindsForChecks(kinds)).problems;
    expect(problemsWith(KINDS)).toEqual([]);
    expect(problemsWith([])).toMatchObject([
      { cause: expect.stringMatching(/andbox is none of the kinds.*--workload-kinds/) },
    ]);
  },
);

test("check reads an operator's pod template", async () => {
  const text = `${service('workload: sandbox/box')}---
kind: Sandbox
metadata: {name: box}
spec:
  operatingMode: Running
  podTemplate:
    metadata: {labels: {app: box}}
    spec:
      containers: [{name: app, volumeMounts: [{name: data, mountPath: /data}]}]
      volumes: [{name: data, emptyDir: {}}]
`;
  const warnings = await warningsAbout(manifestsIn('file', parseYaml(text).documents), KINDS);
  expect(warnings.map(({ at, text }) => `${at.kind}: ${text}`)).toEqual([
    expect.stringMatching(/^Sandbox: it will be kept awake \(EphemeralData\)/),
    expect.stringMatching(/^Sandbox: each deploy sets `operatingMode` again/),
  ]);
});
