import { execFile } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { ROOT, tempFolder } from '../support/wakegate.js';

const run = promisify(execFile);

/** Carries out COPY and RUN with a folder for each stage, and returns the last stage and the other instructions. */
async function buildWithoutEngine() {
  const allowed = readFileSync(join(ROOT, '.dockerignore'), 'utf8').match(/(?<=^!).+/gm);
  const stages = new Map();
  const said = {};
  let root = '';
  for (const line of readFileSync(join(ROOT, 'Dockerfile'), 'utf8').match(/^[A-Z].*/gm)) {
    const [instruction, ...words] = line.split(' ');
    if (instruction === 'FROM') {
      root = tempFolder();
      stages.set(words[2], root);
      for (const folder of ['app', 'usr/local/bin']) mkdirSync(join(root, folder), { recursive: true });
    } else if (instruction === 'RUN') {
      await run('sh', ['-c', words.join(' ').replaceAll(' /', ` ${root}/`)], { cwd: join(root, 'app') });
    } else if (instruction === 'COPY') {
      const from = words[0].startsWith('--from=') ? stages.get(words.shift().slice(7)) : ROOT;
      const target = words.pop();
      for (const source of words) {
        if (from === ROOT) expect(allowed).toContain(source);
        const to = join(root, 'app', target.endsWith('/') ? source.split('/').at(-1) : target);
        cpSync(join(from, source), to, { recursive: true, verbatimSymlinks: true });
      }
    } else said[instruction] = words.join(' ');
  }
  return { root, said };
}

test("the Dockerfile's steps give a wakegate command with all that it needs, and no more", async () => {
  const { root, said } = await buildWithoutEngine();
  const command = join(root, 'usr/local/bin', JSON.parse(said.ENTRYPOINT)[0]);
  expect(said).toMatchObject({ USER: expect.stringMatching(/^[1-9]\d*:/), WORKDIR: '/app' });
  expect(existsSync(join(root, 'app/node_modules/typescript'))).toBe(false);
  // Each has loaded all of its code by the time that it looks for a cluster.
  for (const name of ['proxy', 'controller', 'release']) {
    await expect(run(command, [name], { env: { PATH: process.env.PATH, HOME: root } })).rejects.toThrow(
      /found no cluster/,
    );
  }
});
