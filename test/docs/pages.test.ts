import { existsSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { Ajv } from 'ajv';
import { expect, test } from 'vitest';
import { parse, stringify } from 'yaml';
import { generatedFiles } from '../../scripts/docs/generated.js';
import { REASONS } from '../../src/kubernetes/controller/cluster/event-recorder.js';
import { SEVERITIES } from '../../src/kubernetes/workloads/blockers.js';
import { cli, folderWith, ROOT } from '../support/wakegate.js';
import { blocksOf, PAGES, proseOf, readPage } from './markdown.js';

const found = (text, pattern) => [...text.matchAll(pattern)].map(([, one]) => one);
const linksOf = (page) => found(proseOf(page), /\]\((?!https?:)([^)]+)\)/g);
const anchorsOf = (page) =>
  found(proseOf(page), /^#+ (.*)/gm).map((title) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );
const firstCellsOf = (page) => found(readPage(page), /^\| `(\w+)` \|/gm);
const BLOCKS = PAGES.flatMap((page) => blocksOf(page).map((block) => ({ page, ...block })));

test('every link names a file and a heading that exist', () => {
  const links = PAGES.flatMap((page) => linksOf(page).map((link) => [page, link]));
  const broken = links.filter(([page, link]) => {
    const [path, anchor] = link.split('#');
    const target = path ? join(dirname(page), path) : page;
    return !existsSync(`${ROOT}/${target}`) || (anchor && !anchorsOf(target).includes(anchor));
  });
  expect([links.length > 100, broken]).toEqual([true, []]);
});

test('the index lists every page', () => {
  const listed = ['docs/README.md', ...linksOf('docs/README.md').map((link) => join('docs', link))];
  expect(PAGES.filter((page) => page.startsWith('docs/') && !listed.includes(page))).toEqual([]);
});

test('the generated files are current; `npm run docs` rewrites them', () => {
  for (const [file, text] of generatedFiles()) expect(readFileSync(file, 'utf8'), file).toBe(text);
});

test('the reference has every blocker, Event reason, alert and RBAC resource', () => {
  expect(firstCellsOf('docs/reference/blockers.md').sort()).toEqual(Object.keys(SEVERITIES).sort());
  // A blocker's Event has its code for a reason.
  const reasons = Object.values(REASONS).filter((reason) => reason !== REASONS.blocked);
  expect(firstCellsOf('docs/reference/events.md')).toEqual(expect.arrayContaining(reasons));
  expect(firstCellsOf('docs/how-to/monitor.md')).toEqual(
    found(readPage('manifests/chart/alerts.yaml'), /alert: (\w+)/g),
  );
  // The template has the rules that are off by default, and the manifest has those that it derives from the kinds.
  const rules = readPage('manifests/chart/templates/_rules.tpl') + readPage('manifests/install.yaml');
  const resources = found(rules, /resources: \[([^{]*?)\], (?:verbs|resourceNames)/g).join(', ');
  const page = readPage('docs/concepts/security.md');
  expect(resources.split(', ').filter((resource) => !page.includes(`\`${resource}\``))).toEqual([]);
});

/** A block's settings, as files that `wakegate check` can read. */
function settingsIn({ language, text }) {
  if (language === 'yaml' && /^apps:/m.test(text)) return [text];
  if (language === 'yaml' && text.includes('wakegate.dev/'))
    return [text.startsWith('metadata:') ? text.replace('metadata:', 'kind: Service\nmetadata:\n  name: shop') : text];
  if (language !== 'sh') return [];
  const annotated = [...text.matchAll(/kubectl .*annotate .*?(service|namespace) \S+ (.*=.*)/g)].map(
    ([, kind, pairs]) => {
      const annotations = Object.fromEntries(pairs.split(' ').map((pair) => pair.split('=')));
      return stringify({ kind: kind === 'service' ? 'Service' : 'Namespace', metadata: { name: 'shop', annotations } });
    },
  );
  return [...annotated, ...found(text, /<<'END'\n(.*?)^END/gms)];
}

test('wakegate check accepts every example of settings', async () => {
  const examples = BLOCKS.flatMap((block) => settingsIn(block).map((text) => [block.page, text]));
  const files = Object.fromEntries(examples.map(([page, text], index) => [`${page}.${index}.yaml`, text]));
  const folder = folderWith(files);
  const kinds = parse(BLOCKS.find(({ text }) => text.includes('\n   workloadKinds:')).text).workloadKinds;
  const { code, stdout, stderr } = await cli(
    'check',
    `--workload-kinds=${JSON.stringify(kinds)}`,
    ...Object.keys(files).map((name) => `${folder}/${name}`),
  );
  expect([code, examples.length > 20], stderr).toEqual([0, true]);
  expect(stdout.match(/: ok, /g)).toHaveLength(examples.length);
});

test("the chart's schema accepts every example of values", () => {
  const isValid = new Ajv({ strict: false }).compile(parse(readPage('manifests/chart/values.schema.json')));
  const examples = BLOCKS.filter(({ text }) => text.trimStart().startsWith('# values.yaml'));
  expect([examples.length > 3, examples.filter(({ text }) => !isValid(parse(text)))]).toEqual([true, []]);
});
