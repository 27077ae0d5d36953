// npm run test:mutations [-- WORDS]: plants each bug, or those with these words, in a copy of the tree, and reports the survivors.
import { spawnSync } from 'node:child_process';
import { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { resolve } from 'node:path';
import { MUTATIONS } from './mutations.js';

const root = resolve(import.meta.dirname, '../..');
const copy = mkdtempSync(`${tmpdir()}/wakegate-mutations.`);
process.on('exit', () => rmSync(copy, { recursive: true }));
for (const name of ['src', 'test', 'manifests', 'package.json', 'tsconfig.json', 'vitest.config.ts'])
  cpSync(`${root}/${name}`, `${copy}/${name}`, { recursive: true });
symlinkSync(`${root}/node_modules`, `${copy}/node_modules`);

/** The name of the first test that fails, if any. */
function firstFailure() {
  const report = `${copy}/report.json`;
  rmSync(report, { force: true });
  const flags = ['--project=simulation', '--bail=1', '--reporter=json', `--outputFile=${report}`];
  spawnSync(`${root}/node_modules/.bin/vitest`, ['run', ...flags], { cwd: copy, timeout: 600_000 });
  const { testResults } = JSON.parse(readFileSync(report, 'utf8'));
  const unloaded = testResults.find(({ message }) => message);
  if (unloaded) throw new Error(`${unloaded.name} did not run: ${unloaded.message}`);
  return testResults.flatMap((file) => file.assertionResults).find(({ status }) => status === 'failed')?.title;
}

const chosen = MUTATIONS.filter(({ name }) => name.includes(process.argv.slice(2).join(' ')));
if (chosen.length === 0) throw new Error('no bug has these words in its name');
const broken = firstFailure();
if (broken) throw new Error(`this test fails with no bug planted: ${broken}`);

const survivors = chosen.filter(({ name, file, from, to }) => {
  const path = `${copy}/src/kubernetes/${file}`;
  const source = readFileSync(path, 'utf8');
  writeFileSync(path, source.replace(from, to));
  const failure = firstFailure();
  writeFileSync(path, source);
  console.log(failure ? `caught: ${name}\n  by: ${failure}` : `SURVIVED: ${name}`);
  return !failure;
});
console.log(`${survivors.length} of ${chosen.length} planted bugs survived.`);
process.exitCode = Number(survivors.length > 0);
