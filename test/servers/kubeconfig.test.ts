import { execFile } from 'node:child_process';
import { readFileSync, symlinkSync } from 'node:fs';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { stringify } from 'yaml';
import { ExecPlugin } from '../../src/kubernetes/api/kubeconfig/exec-plugin.js';
import { proxyFor } from '../../src/kubernetes/api/kubeconfig/proxy-variables.js';
import { httpApp, serve } from '../support/sockets.js';
import { cliWith, folderWith, MAIN, tempFile } from '../support/wakegate.js';

/** An API server with no objects, which throttles its first calls. */
async function emptyCluster(throttled = 0) {
  const calls = [];
  const { port } = await httpApp(({ url, headers }, response) => {
    calls.push({ url, token: headers.authorization });
    if (calls.length <= throttled) response.writeHead(429, { 'retry-after': '0' }).end('{}');
    else response.end('{"metadata": {}, "items": []}');
  });
  return { calls, port, server: `http://127.0.0.1:${port}` };
}

function configOf(name, { server }, user = {}, namespace = undefined) {
  return stringify({
    'current-context': name,
    clusters: [
      { name: 'kubernetes', cluster: { server } },
      { name, cluster: { server } },
    ],
    users: [{ name, user }],
    contexts: [{ name, context: { cluster: name, user: name, namespace } }],
  });
}

test('the first current-context wins, a missing file and a repeated name do no harm, and a write names its cluster', async () => {
  const [staging, production] = [await emptyCluster(), await emptyCluster()];
  const files = [tempFile(configOf('staging', staging)), tempFile(configOf('production', production))];
  const wake = (...flags) =>
    cliWith({ env: { KUBECONFIG: `/absent::${files.join(':')}` } }, 'wake', 'a/shop', ...flags);
  expect((await wake()).stderr).toContain(`Using the context "staging", at ${staging.server}.\n`);
  expect([staging.calls.length, production.calls.length]).toEqual([1, 0]);
  for (const flags of [
    ['--context', 'production'],
    ['--kubeconfig', files[1]],
  ])
    expect((await wake(...flags)).stderr).toContain('"production"');
  expect([staging.calls.length, production.calls.length]).toEqual([1, 2]);
  expect((await wake('--context', 'prod')).stderr).toBe(
    'the kubeconfig has no context named "prod"; the nearest is "production"\n',
  );
  expect((await wake('--kubeconfig', '/absent')).stderr).toMatch(/^cannot read the kubeconfig \/absent: ENOENT/);
  expect((await wake('--kubeconfig', tempFile('users: {token: secret'))).stderr).toMatch(
    /^cannot read the kubeconfig (?!.*secret).*\n$/,
  );
});

test("as a plugin of kubectl it takes the context's namespace, and a 429 is retried", async () => {
  const cluster = await emptyCluster(3);
  const folder = folderWith({
    config: configOf('staging', cluster, { tokenFile: 'token' }, 'pr-7'),
    token: 'from-a-file\n',
  });
  symlinkSync(MAIN, `${folder}/kubectl-wakegate`);
  const plugin = { env: { KUBECONFIG: `${folder}/config` }, main: `${folder}/kubectl-wakegate` };
  expect(await cliWith(plugin, 'status')).toEqual({ code: 0, stdout: 'No apps in the namespace pr-7.\n', stderr: '' });
  expect(cluster.calls[3]).toEqual({
    url: expect.stringContaining('/namespaces/pr-7/services'),
    token: 'Bearer from-a-file',
  });
  expect((await cliWith(plugin, 'wake', 'shop')).stderr).toContain('pr-7/shop is no opted-in Service');
  expect((await cliWith(plugin, '--help')).stdout).toMatch(/^Usage: kubectl wakegate/);
});

test('a credential plugin gets the terminal, shows its prompt, and runs once', async () => {
  const cluster = await emptyCluster();
  const login = `#!/bin/sh
echo "$KUBERNETES_EXEC_INFO" >>"$LOG"
echo 'Enter the code at the login page' >&2
read -r code || code=none
echo '{"status": {"token": "'$code'"}}'`;
  const exec = { apiVersion: 'client.authentication.k8s.io/v1', command: './login', provideClusterInfo: true };
  const folder = folderWith({ login, config: configOf('staging', cluster, { exec }) });
  const env = { ...process.env, KUBECONFIG: `${folder}/config`, LOG: `${folder}/log` };
  expect((await cliWith({ env }, 'status', '-n', 'a')).stderr).toBe('Enter the code at the login page\n');
  // util-linux's script gives it a terminal.
  const typing = promisify(execFile)('script', ['-qec', `${process.execPath} ${MAIN} status -n a`, '/dev/null'], {
    env,
  });
  typing.child.stdin.write('1234\n');
  expect((await typing).stdout).toContain('Enter the code');
  expect(new Set(cluster.calls.map(({ token }) => token))).toEqual(new Set(['Bearer none', 'Bearer 1234']));
  expect(readFileSync(env.LOG, 'utf8').trim().split('\n').map(JSON.parse)).toEqual(
    [false, true].map((interactive) => ({
      apiVersion: exec.apiVersion,
      kind: 'ExecCredential',
      spec: { interactive, cluster: { server: cluster.server } },
    })),
  );
});

test.each([
  [{ command: 'sleep', args: ['5'] }, 'has not finished within 200ms'],
  [{ command: 'absent-plugin', installHint: 'Install it\nfirst.' }, 'is not installed. Install it first.'],
  [{ command: 'false' }, 'has failed with exit code 1'],
  [{ command: 'true' }, 'has printed no token'],
])('the plugin %j %s', async (config, message) => {
  await expect(new ExecPlugin(config, {}, config.command === 'sleep' ? 200 : 30_000).login()).rejects.toThrow(message);
});

test('a proxy from the environment carries the calls', async () => {
  const cluster = await emptyCluster();
  const tunnels = [];
  const proxy = await serve(
    createServer().on('connect', ({ url }, client) => {
      tunnels.push(url);
      client.write('HTTP/1.1 200 OK\r\n\r\n');
      client.pipe(connect(cluster.port, '127.0.0.1').on('error', () => {})).pipe(client);
    }),
  );
  const env = {
    KUBECONFIG: tempFile(configOf('far', { server: 'http://api.invalid:6443' })),
    HTTP_PROXY: `127.0.0.1:${proxy.port}`,
    NO_PROXY: 'other',
  };
  expect([(await cliWith({ env }, 'status', '-n', 'a')).code, tunnels[0]]).toEqual([0, 'api.invalid:6443']);
});

test.each([
  ['https://api.example.com', '', true],
  ['https://api.example.com', 'other, example.com', false],
  ['https://example.com', '.example.com', true],
  ['https://api.example.com', '*.example.com', false],
  ['https://notexample.com', 'example.com', true],
  ['https://api.example.com:6443', 'api.example.com:443', true],
  ['https://10.1.2.3', '10.0.0.0/8', false],
  ['https://[fd00::1]', '10.0.0.0/8,fd00::/8', false],
  ['https://127.0.0.1:6443', '', false],
  ['https://api.example.com', '*', false],
])('%s with NO_PROXY=%s goes through HTTPS_PROXY: %s', (server, NO_PROXY, isProxied) => {
  expect(proxyFor(new URL(server), { HTTPS_PROXY: 'proxy:3128', NO_PROXY })).toBe(
    isProxied ? 'http://proxy:3128' : undefined,
  );
});
