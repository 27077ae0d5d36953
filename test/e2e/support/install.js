import { auditLog, healthy, kubectl, run, STATE } from './cluster.js';

/** Installs the chart with these values over what is there; with none, install.yaml. */
export async function reinstall(...values) {
  const template = [
    'template',
    'wakegate',
    'manifests/chart',
    '-n',
    'wakegate',
    '--no-hooks',
    ...values.flatMap((value) => ['--set', value]),
  ];
  await (values.length > 0
    ? run('kubectl', ['apply', '-f', '-'], await run('helm', template))
    : kubectl('apply', '-f', 'manifests/install.yaml'));
  for (const name of ['proxy', 'controller'])
    await kubectl('-n', 'wakegate', 'rollout', 'status', `deployment/wakegate-${name}`, '--timeout=120s');
  await healthy();
}

export async function setup() {
  if (!STATE) throw new Error('These tests need the test bed: run `npm run test:e2e`.');
  await reinstall();
}

export function teardown() {
  const isDenied = ({ annotations }) => annotations?.['authorization.k8s.io/decision'] === 'forbid';
  // An API server that has just started refuses everything, until it has read the roles.
  const calls = auditLog();
  const what = ({ user, verb, objectRef }) =>
    `${user.username} ${verb} ${objectRef?.resource} ${objectRef?.subresource ?? ''}`;
  const allowed = new Set(calls.filter((call) => !isDenied(call)).map(what));
  const denied = new Set(
    calls
      .filter(isDenied)
      .map(what)
      .filter((call) => !allowed.has(call)),
  );
  if (denied.size === 0) return;
  process.exitCode = 1;
  throw new Error(`RBAC rules are missing for:\n${[...denied].join('\n')}`);
}
