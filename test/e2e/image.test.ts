import { readFileSync } from 'node:fs';
import { afterAll, expect } from 'vitest';
import { deployApp, isProxied } from './support/apps.js';
import { run, wakegatePods } from './support/cluster.js';
import { reinstall } from './support/install.js';
import { test } from './support/test.js';

afterAll(() => reinstall());

test("the Dockerfile's image is proxy and controller, with no root, no capabilities and a read-only disk", async ({
  namespace,
}) => {
  await reinstall('createNamespace=true', 'image.repository=localhost/wakegate', 'image.tag=test');
  const pods = [...(await wakegatePods('proxy')), ...(await wakegatePods('controller'))];
  expect(pods).toHaveLength(4);
  for (const { name } of pods) {
    const pid = (await run('podman', ['inspect', '--format', '{{.State.Pid}}', name])).trim();
    const status = readFileSync(`/proc/${pid}/status`, 'utf8');
    for (const line of [/^Uid:\t1000\t/m, /^CapBnd:\t0+$/m, /^NoNewPrivs:\t1$/m, /^Seccomp:\t2$/m])
      expect(status).toMatch(line);
    expect(readFileSync(`/proc/${pid}/mounts`, 'utf8')).toMatch(/^\S+ \/ overlay ro,/m);
  }
  const app = await (await deployApp(namespace, { 'cooldown-period': '2s' })).fronted();
  await app.asleep();
  expect(isProxied(await app.call())).toBe(true);
  await app.asleep();
  for (const pod of pods) expect(pod.log()).not.toMatch(/"level":"error"|EROFS|EACCES/);
});
