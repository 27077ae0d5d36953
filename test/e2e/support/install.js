import { auditLog, healthy, kubectl, STATE } from './cluster.js';

export async function setup() {
  if (!STATE) throw new Error('These tests need the test bed: run `npm run test:e2e`.');
  await kubectl('apply', '-f', 'manifests/install.yaml');
  await healthy();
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
