import fc from 'fast-check';
import { expect, test } from 'vitest';
import { formatProblems } from '../../src/settings/problem.js';
import { parseSettingsFile } from '../../src/settings/settings-file.js';
import { readTextFile } from '../../src/settings/text-file.js';
import { cli, ROOT, tempFile } from '../support/wakegate.js';

const CLEAN = `# café
apps:
  a:
    command: node a.js
    hosts: a.test, b.test
    target-value: 5
    waiting-page: true
    scaling-metric: request-rate
    cooldown-period: 90s
`;
const withKey = (line) => `apps:\n  a:\n    command: x\n    ${line}\n`;
const problemsOf = (text) => formatProblems('f', parseSettingsFile(text).problems);

test.each([
  ['a BOM', `\ufeff${CLEAN}`],
  ['CRLF', CLEAN.replaceAll('\n', '\r\n')],
  ['UTF-16', Buffer.from(`\ufeff${CLEAN}`, 'utf16le')],
  ['big-endian UTF-16', Buffer.from(`\ufeff${CLEAN}`, 'utf16le').swap16()],
  ['UTF-16 with no mark', Buffer.from(CLEAN, 'utf16le')],
  ['document marks', `---\n${CLEAN}...\n`],
  ['quoted numbers and True', CLEAN.replace('5', '"5"').replace('true', 'True')],
  ['other spellings', CLEAN.replace('request-rate', '" requestRate "').replace('90s', '1m30s')],
  ['bare seconds and a YAML list', CLEAN.replace('90s', '90').replace('a.test, b.test', '[A.test., b.test]')],
  [
    'anchors and merge keys',
    `base: &base {target-value: 5, command: old}\n${CLEAN.replace('target-value: 5', '<<: *base')}`,
  ],
])('a file with %s reads as a clean one', async (_, content) => {
  const { apps, problems } = parseSettingsFile(await readTextFile(tempFile(content)));
  expect(problems).toEqual([]);
  expect(apps.get('a')).toEqual(parseSettingsFile(CLEAN).apps.get('a'));
  expect(apps.get('a')).toMatchObject({ targetValue: 5, cooldownPeriod: 90_000, hosts: ['a.test', 'b.test'] });
});

test.each([
  [withKey('cooldownPeriod: 1s'), 'f:4: apps.a.cooldownPeriod: unknown key; the nearest is "cooldown-period"'],
  [withKey('target-value: 0'), 'f:4: apps.a.target-value: expected a number above 0, got "0"'],
  [withKey('hold-timeout: 9999h'), 'f:4: apps.a.hold-timeout: expected a duration from 1ms to 576h'],
  [withKey('hosts: a.test:80'), 'f:4: apps.a.hosts: expected a host'],
  [withKey('hosts: *.a.test'), 'needs quotes'],
  [withKey('window: [1s]'), 'f:4: apps.a.window: expected a single value'],
  [withKey('command: y'), 'f:4: command: this key is already set on line 3'],
  [withKey('wake-with: b'), 'f:4: apps.a.wake-with: no app is named "b"'],
  [withKey('min-replicas: 3\n    max-replicas: 2'), 'f:4: apps.a.min-replicas: 3 is above max-replicas (2)'],
  [withKey('listen: 8080'), 'f:4: apps.a.listen: this address is already used by listen'],
  ['apps:\n  a:\n    hosts: a.test\n', 'f:2: apps.a.command: this key is required, or else "container" or "image"'],
  ['lisen: 1\napps: {}', 'f:1: lisen: unknown key; the nearest is "listen"'],
  ['apps:\n\ta: 1', 'f:2: not valid YAML'],
  ['', 'f:1: expected a map with the key "apps"'],
])('the mistake in %j is named', (text, message) => {
  expect(problemsOf(text)).toEqual([expect.stringContaining(message)]);
});

test('no damage to a file makes the reader throw', () => {
  const damage = fc.tuple(
    fc.nat(CLEAN.length),
    fc.nat(10),
    fc.string({ unit: fc.constantFrom(...'*&<:-[]{}"!|>\n \0a1') }),
  );
  const property = fc.property(damage, ([at, cut, text]) => {
    const { apps, server, problems } = parseSettingsFile(CLEAN.slice(0, at) + text + CLEAN.slice(at + cut));
    expect(problems.length > 0 || (server && [...apps.values()].every(Boolean))).toBe(true);
  });
  fc.assert(property, { seed: 1, numRuns: 1000 });
});

test('wakegate check reports on every file, and exits 1 if one is wrong', async () => {
  const [good, large] = [tempFile(CLEAN), tempFile(CLEAN + '#'.repeat(6 << 20))];
  expect(await cli('check', good, `${ROOT}/examples/wakegate.yaml`)).toMatchObject({ code: 0, stderr: '' });
  expect(await cli('check', large, ROOT, good)).toEqual({
    code: 1,
    stdout: `${good}: ok, 1 app\n`,
    stderr: expect.stringMatching(/^.*5 MB\n.*a folder, not a file\n$/),
  });
});

test.each([
  ['a no-break space after a key', CLEAN.replace('hosts: ', 'hosts:\u00a0'), /^f:5:.*no-break space \(U\+00A0\)/],
  ['a no-break space in a command', CLEAN.replace('node a', 'node\u00a0a'), /^f:4:.*no-break space/],
  ['a zero-width space in a key', CLEAN.replace('hosts', 'hosts\u200b'), /^f:5:.*U\+200B/],
  ['a Markdown fence', `\`\`\`yaml\n${CLEAN}\`\`\`\n`, /^f:1:.*Markdown/],
  ['deep brackets', '['.repeat(4_800_000), /nested more than 100 levels/],
  ['deep block lists', '- '.repeat(2_400_000), /nested more than 100 levels/],
  ['a flat list', `a: [${'1,'.repeat(2_400_000)}]`, /more than 50,000 items/],
  ['a flat block list', '- 1\n'.repeat(1_200_000), /more than 50,000 items/],
])('%s is named', (_, text, words) => {
  expect(problemsOf(text)[0]).toMatch(words);
});

test('a no-break space that is quoted, or in a comment, is meant', () => {
  expect(problemsOf('# a\u00a0b\napps:\n  a:\n    command: echo "a\u00a0b"\n')).toEqual([]);
});
