import { describe, expect, test } from 'vitest';
import { withoutOurClaim } from '../../src/kubernetes/api/field-owners.js';
import { managingToolOf, NEVER_EDITED, withoutEdit } from '../../src/kubernetes/integrations/reverts.js';
import { planWiring } from '../../src/kubernetes/interception/wiring-plan.js';
import { requestedMode } from '../../src/settings/cluster-settings.js';
import { clusterSettings, editedBy, ingressOf, serviceOf } from '../support/objects.js';

const backends = [{ at: '/spec/defaultBackend/service/name', namespace: 'a', name: 'shop' }];
const MARKED = { annotations: { 'wakegate.dev/wired': JSON.stringify({ version: 1, backends }) } };

function plan(route, { written = {}, service = serviceOf(), isPinned = false } = {}) {
  const settings = clusterSettings(written);
  const facts = { service, settings, mode: requestedMode(settings), routes: [route], isPinned, mayReach: () => true };
  const planned = planWiring(facts, () => false);
  return { ...planned, blockers: planned.blockers.map(({ message }) => message) };
}

const countsOf = ({ toWire, toRestore }) => [toWire.length, toRestore.length];

test('a route is wired once, and left so', () => {
  expect(plan(ingressOf()).toWire[0].patch).toContainEqual({
    op: 'replace',
    path: backends[0].at,
    value: 'shop-wakegate',
  });
  expect(countsOf(plan(ingressOf('shop-wakegate', MARKED)))).toEqual([0, 0]);
});

test.each([
  ['something names the Service', { isPinned: true }],
  ['its selector is taken over', { written: { 'traffic-autowire': 'ingress,service' } }],
  [
    'Traefik speaks TLS to it',
    { service: serviceOf({}, { 'traefik.ingress.kubernetes.io/service.serversscheme': 'https' }) },
  ],
  ['GKE speaks TLS to it', { service: serviceOf({}, { 'cloud.google.com/app-protocols': '{"http": "HTTPS"}' }) }],
])('when %s, no route is wired, and a wired one is restored', (_, facts) => {
  expect(countsOf(plan(ingressOf(), facts))).toEqual([0, 0]);
  expect(countsOf(plan(ingressOf('shop-wakegate', MARKED), facts))).toEqual([0, 1]);
});

test("ingress-nginx's backend-protocol counts on any port", () => {
  const speaking = (word) =>
    ingressOf('shop', { annotations: { 'nginx.ingress.kubernetes.io/backend-protocol': word } });
  expect(plan(speaking('HTTPS')).blockers).toEqual([expect.stringContaining('speaks TLS')]);
  expect(plan(speaking('FCGI')).blockers).toEqual([expect.stringMatching(/FastCGI.*traffic-autowire: service/)]);
  expect(countsOf(plan(speaking('GRPC')))).toEqual([1, 0]);
  expect(countsOf(plan(speaking('HTTPS'), { written: { 'tls-secret-name': 'tls' } }))).toEqual([1, 0]);
});

describe('reverts', () => {
  /** How often a route is wired that is pointed back after each gap, of 100 chances. */
  function timesWired(metadata, gapMs) {
    let [history, times] = [NEVER_EDITED, 0];
    for (let now = 0; times < 100; now += gapMs, times++) {
      history = withoutEdit(history, managingToolOf(metadata), now);
      if (history.pausedUntil > now) break;
      history = { ...history, editedAt: now };
    }
    return times;
  }

  test.each([
    ['Helm, every half minute', editedBy('helm'), 30_000, 100],
    ['kubectl, every half minute', editedBy('kubectl-client-side-apply'), 30_000, 100],
    ['an unknown tool, every few minutes', editedBy('deployer'), 180_000, 100],
    ['Helm in a loop', editedBy('helm'), 1000, 31],
    ['an unknown operator, at once', editedBy('operator'), 100, 3],
    ['Argo CD, at the end of its back-off', editedBy('argocd-controller'), 300_000, 3],
    ['Flux, every ten minutes', { labels: { 'kustomize.toolkit.fluxcd.io/name': 'apps' } }, 600_000, 100],
    ['Flux, every minute', { labels: { 'kustomize.toolkit.fluxcd.io/name': 'apps' } }, 60_000, 3],
  ])('by %s', (_, metadata, gapMs, times) => {
    expect(timesWired(metadata, gapMs)).toBe(times);
  });
});

test('after our edit a field goes back to its owner, unless that one has written since', () => {
  const helm = (time, ...fields) => ({
    manager: 'helm',
    time,
    fieldsV1: Object.fromEntries(fields.map((one) => [one, {}])),
  });
  const ours = { manager: 'wakegate', fieldsV1: { rules: {} } };
  expect(withoutOurClaim([helm('1', 'tls'), ours], [helm('1', 'tls', 'rules')])).toEqual([helm('1', 'tls', 'rules')]);
  expect(withoutOurClaim([ours])).toMatchObject([{ manager: 'wakegate-placeholder' }]);
  expect(withoutOurClaim([ours], [helm('1', 'rules')])).toEqual([helm('1', 'rules')]);
  expect(withoutOurClaim([helm('2', 'tls'), ours], [helm('1', 'tls', 'rules')])).toEqual([helm('2', 'tls')]);
});
