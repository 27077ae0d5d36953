import { expect, test } from 'vitest';
import { withFormerNames } from '../../src/kubernetes/controller/traffic/slices.js';
import { followRenames, holdsFront, NO_RENAMES } from '../../src/kubernetes/interception/port-renames.js';

const named = (...names) => names.map((name, index) => ({ name, port: 80 + index }));
const namesIn = ({ former }) => former.map(({ name }) => name);
const unused = () => false;
const follow = (before, front, wanted, now) => followRenames(before, front, wanted, now, 5000);

test('a front Service is renamed only after its slices have spread, and they keep the former name for a while', () => {
  const begun = follow(NO_RENAMES, named('http'), named('web'), 0);
  expect([namesIn(begun), holdsFront(begun, 60_000, unused)]).toEqual([['http'], true]);
  const listed = { ...begun, listedAt: 100 };
  expect([1099, 1100].map((now) => holdsFront(listed, now, unused))).toEqual([true, false]);
  const due = follow(listed, named('http'), named('web'), 1100);
  expect([6099, 6100].map((now) => namesIn(follow(due, named('web'), named('web'), now)))).toEqual([['http'], []]);
});

test('a route that uses the new name waits only for the slices to be written', () => {
  const begun = follow(NO_RENAMES, named('http'), named('web'), 0);
  const holds = (renames) => holdsFront(renames, 0, (name) => name === 'web');
  expect([begun, { ...begun, listedAt: 0 }].map(holds)).toEqual([true, false]);
});

test('a second rename waits anew, and one that is undone leaves nothing', () => {
  const first = { ...follow(NO_RENAMES, named(undefined), named('a'), 0), listedAt: 0 };
  const second = follow(first, named(undefined), named('b'), 2000);
  expect([namesIn(second), holdsFront(second, 2000, unused)]).toEqual([[''], true]);
  const undone = follow(second, named(undefined), named(undefined), 2100);
  expect([namesIn(undone), holdsFront(undone, 2100, unused)]).toEqual([[], false]);
});

test.for([
  ['a new port', named('a'), named('a', 'b')],
  ['a removed port', named('a', 'b'), named('a')],
  ['a new number', named('a'), [{ name: 'a', port: 90 }]],
  ['two names that change places', named('a', 'b'), named('b', 'a')],
])('%s is followed at once', ([, front, wanted]) => {
  const renames = follow(NO_RENAMES, front, wanted, 0);
  expect([namesIn(renames), holdsFront(renames, 0, unused)]).toEqual([[], false]);
});

test('in a bypass both names lead to a pod, whichever of them Kubernetes lists it under', () => {
  const toPods = { to: 'pods', ports: named('web'), pods: [], portOn: (pod, { name }) => pod.ports.get(name) };
  const lead = withFormerNames(toPods, [{ name: 'http', port: 80 }]);
  for (const listed of ['http', 'web']) {
    const pod = { ports: new Map([[listed, 3000]]) };
    expect(lead.ports.map((port) => `${port.name}:${lead.portOn(pod, port)}`)).toEqual(['web:3000', 'http:3000']);
  }
});
