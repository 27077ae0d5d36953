import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, openSync, readFileSync, writeFileSync } from 'node:fs';
import { create, eventually, kubectl, STATE } from '../../e2e/support/cluster.js';

/** A folder with the program `argocd`, and with `git-verify-wrapper.sh` from Argo CD's source. */
const PROGRAMS = process.env.WAKEGATE_TEST_ARGO_CD;
const [REDIS, REPO_SERVER] = ['127.0.0.1:16379', '127.0.0.1:18081'];
export const REPOSITORIES = `${STATE}/git`;

/** Runs Argo CD's application controller and repo server, with Redis and a Git server. Resolves with a function that stops them. */
export async function startArgoCd() {
  const crds = process.env.WAKEGATE_TEST_CRDS;
  if (!PROGRAMS || !crds)
    throw new Error('Set WAKEGATE_TEST_ARGO_CD and WAKEGATE_TEST_CRDS, as CONTRIBUTING.md describes.');
  await kubectl('apply', '--server-side', '-f', `${crds}/argo-cd.yaml`);
  await create('Namespace', '', 'argocd');
  const metadata = { labels: { 'app.kubernetes.io/part-of': 'argocd' } };
  await create('ConfigMap', 'argocd', 'argocd-cm', { metadata });
  await create('Secret', 'argocd', 'argocd-secret', { metadata, stringData: { 'server.secretkey': 'for-tests' } });
  const spec = { sourceRepos: ['*'], destinations: [{ server: '*', namespace: '*' }] };
  await eventually(() => create('AppProject', 'argocd', 'default', { spec }));

  const kubeconfig = `${STATE}/argocd.kubeconfig`;
  writeFileSync(kubeconfig, readFileSync(process.env.KUBECONFIG));
  await kubectl('--kubeconfig', kubeconfig, 'config', 'set-context', '--current', '--namespace', 'argocd');
  mkdirSync(REPOSITORIES);
  const env = {
    ...process.env,
    PATH: `${PROGRAMS}:${process.env.PATH}`,
    KUBECONFIG: kubeconfig,
    TMPDIR: STATE,
    ARGOCD_FAKE_IN_CLUSTER: 'true',
    ARGOCD_GPG_ENABLED: 'false',
  };
  const start = (name, program, ...args) => {
    const log = openSync(`${STATE}/${name}.log`, 'a');
    return spawn(program, args, { env: { ...env, ARGOCD_BINARY_NAME: name }, stdio: ['ignore', log, log], cwd: STATE });
  };
  const children = [
    start('argocd-redis', 'redis-server', '--bind', '127.0.0.1', '--port', '16379', '--save', ''),
    start('git', 'git', 'daemon', '--listen=127.0.0.1', '--export-all', `--base-path=${REPOSITORIES}`),
    start(
      'argocd-repo-server',
      'argocd',
      '--redis',
      REDIS,
      '--address',
      '127.0.0.1',
      '--port',
      '18081',
      '--disable-tls',
      '--client-ca-path=',
    ),
    start(
      'argocd-application-controller',
      'argocd',
      '--redis',
      REDIS,
      '--repo-server',
      REPO_SERVER,
      '--repo-server-plaintext',
    ),
  ];
  return () => Promise.all(children.map((child) => child.kill() && once(child, 'exit')));
}
