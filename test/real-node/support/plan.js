import { execFile } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { promisify } from 'node:util';
import { eventually, kubectl, ROOT, STATE } from '../../e2e/support/cluster.js';
import { api } from '../../e2e/testbed/api.js';

/** Makes an account that may only get and list. Resolves with a function that runs `wakegate plan --json` as it. */
export async function readOnlyPlanner(namespace) {
  await kubectl('-n', namespace, 'create', 'serviceaccount', 'viewer');
  await api('POST', '/apis/rbac.authorization.k8s.io/v1/clusterroles', {
    metadata: { name: namespace },
    rules: [{ apiGroups: ['*'], resources: ['*'], verbs: ['get', 'list'] }],
  });
  await kubectl(
    'create',
    'clusterrolebinding',
    namespace,
    '--clusterrole',
    namespace,
    '--serviceaccount',
    `${namespace}:viewer`,
  );
  const config = JSON.parse(await kubectl('config', 'view', '--raw', '-o', 'json'));
  config.users[0].user = {
    token: await kubectl('-n', namespace, 'create', 'token', 'viewer').then((text) => text.trim()),
  };
  const file = `${STATE}/${namespace}.kubeconfig`;
  writeFileSync(file, JSON.stringify(config));
  await eventually(() => kubectl('--kubeconfig', file, 'get', 'services'));
  return async (...args) => {
    const options = { env: { ...process.env, KUBECONFIG: file } };
    return JSON.parse(
      (await promisify(execFile)(process.execPath, [`${ROOT}/dist/cli/main.js`, 'plan', '--json', ...args], options))
        .stdout,
    );
  };
}
