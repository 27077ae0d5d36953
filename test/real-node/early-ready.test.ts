import { beforeAll, describe } from 'vitest';
import { deployApp } from '../e2e/support/apps.js';
import { eventually, kubectl, leader, list, wakegate } from '../e2e/support/cluster.js';
import { test } from '../e2e/support/test.js';
import { sleep } from '../support/client.js';
import { PROBES } from './support/probes.js';

// A request is held for less than the probes' period, so a response shows that it has not waited for the kubelet.
const SELDOM = { periodSeconds: 60 };
const SETTINGS = { 'hold-timeout': '50s' };

// A kubelet that is younger than a probe's period puts off its first probe by a random part of that.
beforeAll(async () => {
  const [{ metadata }] = JSON.parse(await kubectl('get', 'nodes', '-o', 'json')).items;
  await sleep(Date.parse(metadata.creationTimestamp) + SELDOM.periodSeconds * 1000 - Date.now());
});

async function deploySleeper(namespace, container, env) {
  return (await deployApp(namespace, SETTINGS, { replicas: 0, env: { BOOT_MS: 6000, ...env }, container })).fronted();
}

describe.concurrent('a held request does not wait for the next probe', () => {
  for (const [kind, { probe, env }] of Object.entries(PROBES)) {
    test(`with ${kind}`, async ({ namespace, expect }) => {
      // Where the probe can tell, the app goes on refusing requests for a while after its port has opened.
      const WARM_MS = ['tcpSocket', 'HTTPS'].includes(kind) ? 0 : 8000;
      const app = await deploySleeper(namespace, { readinessProbe: { ...probe, ...SELDOM } }, { ...env, WARM_MS });
      expect((await app.call()).status).toBe(200);
      const [{ metadata }] = await list('Pod', namespace);
      if (kind === 'exec' || kind === 'httpGet')
        expect('wakegate.dev/probe-asked' in (metadata.annotations ?? {})).toBe(kind === 'exec');
    });
  }

  test('with a startup probe, and the status says where the time went', async ({ namespace, expect }) => {
    const container = { startupProbe: { ...PROBES.tcpSocket.probe, ...SELDOM }, readinessProbe: undefined };
    const app = await deploySleeper(namespace, container, { BOOT_MS: 12_000 });
    expect((await app.call()).status).toBe(200);
    const { lastWakePhases } = await eventually(app.status, (status) => status.lastWakePhases);
    expect(Object.keys(lastWakePhases)).toHaveLength(6);
    expect([lastWakePhases.scheduling > 0, lastWakePhases.containerStart > 0]).toEqual([true, true]);
    const controller = await leader();
    expect(await wakegate('status', '--url', `${controller.ip}:9090`)).toMatch(
      new RegExp(
        `${namespace}/shop\\b.*\\n(?: .*\\n)? +It last woke in .*\\n +The longest phase was the app's own start`,
      ),
    );
    expect(await controller.admin('/metrics')).toMatch(
      /^wakegate_wake_phase_duration_seconds_count{phase="app_start"} [1-9]/m,
    );
  });

  test('a pod that accepts on every port, as in a mesh, is left to the kubelet', async ({ namespace, expect }) => {
    // As a mesh's proxy does, this accepts for the app. The kubelet's probe is the one that the mesh has rewritten.
    const script = `for (const port of [9, 3001]) net.createServer((socket) => socket.destroy()).listen(port);
      process.on('SIGTERM', () => process.exit());
      const up = Date.now(); http.createServer((_, response) => response.end(String(Date.now() - up))).listen(3000)`;
    const container = {
      command: ['node', '-e', script],
      readinessProbe: { tcpSocket: { port: 3001 }, initialDelaySeconds: 6, ...SELDOM },
    };
    const app = await deploySleeper(namespace, container, {});
    expect((await app.call()).status).toBe(200);
    expect((await app.pods())[0].isReady).toBe(true);
  });
});
