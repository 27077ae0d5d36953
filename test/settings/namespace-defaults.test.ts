import { expect, test } from 'vitest';
import { defaultsFor, namespaceDefaults } from '../../src/settings/namespace-defaults.js';

const read = (entries) => namespaceDefaults.safeParse(JSON.stringify(entries));
const settingsOf = (entries, name, labels = {}) =>
  Object.fromEntries(defaultsFor(read(entries).data, { name, labels }, 'wakegate'));
const settings = { enabled: true };

test.each([
  [{ names: ['pr-*'] }, 'pr-12', {}, true],
  [{ names: ['pr-*'] }, 'my-pr-12', {}, false],
  [{ names: ['staging', '*-preview'] }, 'shop-preview', {}, true],
  [{ selector: { env: 'preview' } }, 'a', { env: 'preview' }, true],
  [{ selector: { matchLabels: { env: 'preview' } } }, 'a', { env: 'live' }, false],
  [{ selector: { matchExpressions: [{ key: 'env', operator: 'NotIn', values: ['live'] }] } }, 'a', {}, true],
  [{ selector: { matchExpressions: [{ key: 'constructor', operator: 'Exists' }] } }, 'a', {}, false],
  [{ names: ['pr-*'], selector: { env: 'preview' } }, 'pr-12', {}, false],
  [{ names: ['*'] }, 'kube-system', {}, false],
  [{ selector: {} }, 'wakegate', {}, false],
  [{ names: ['kube-tools'] }, 'kube-tools', {}, true],
])('%j matches %s with the labels %j: %s', (entry, name, labels, matches) => {
  expect(settingsOf([{ ...entry, settings }], name, labels)).toEqual(matches ? { enabled: 'true' } : {});
});

test('a later entry wins, and a key may have its prefix', () => {
  const entries = [
    { names: ['pr-*'], settings: { ...settings, 'cooldown-period': '5m' } },
    { names: ['pr-1'], settings: { 'wakegate.dev/cooldown-period': '1h' } },
  ];
  expect(settingsOf(entries, 'pr-1')).toEqual({ enabled: 'true', 'cooldown-period': '1h' });
});

test.each([
  [{ settings }, /^0: expected names, a selector or both/],
  [{ names: ['PR_*'], settings }, /^0.names.0: expected a namespace's name/],
  [{ name: 'a', selector: {}, settings }, /"name"/],
  [
    { names: ['a'], settings: { cooldown: '1m' } },
    /^0.settings.cooldown: unknown key; the nearest is "cooldown-period"/,
  ],
  [{ names: ['a'], settings: { 'cooldown-period': 'soon' } }, /^0.settings.cooldown-period: expected/],
  [{ names: ['a'], settings: { hosts: 'a.test' } }, /^0.settings.hosts: it belongs on a Service/],
])('the mistake in %j is named', (entry, message) => {
  expect(read([entry]).error.issues[0].message).toMatch(message);
});
