import fc from 'fast-check';
import { expect, test } from 'vitest';
import { annotationChanges, copiedAnnotations } from '../../src/kubernetes/integrations/annotations.js';

const each = (...keys) => Object.fromEntries(keys.map((key) => [key, 'x']));

test('access control is copied, also of a vendor that nobody knows', () => {
  const annotations = each(
    'traefik.ingress.kubernetes.io/service.middlewares',
    'konghq.com/plugins',
    'alb.ingress.kubernetes.io/auth-type',
    'alb.ingress.kubernetes.io/target-type',
    'cloud.google.com/backend-config',
    'service.alpha.kubernetes.io/app-protocols',
    'auth.not-helm.sh/login',
    'login',
  );
  expect(copiedAnnotations(annotations)).toEqual(annotations);
});

test('ownership, addresses, scrape hints and status are not', () => {
  const annotations = each(
    'wakegate.dev/enabled',
    'kubectl.kubernetes.io/last-applied-configuration',
    'meta.helm.sh/release-name',
    'argocd.argoproj.io/tracking-id',
    'kustomize.toolkit.fluxcd.io/prune',
    'external-dns.alpha.kubernetes.io/hostname',
    'service.beta.kubernetes.io/aws-load-balancer-type',
    'metallb.io/loadBalancerIPs',
    'prometheus.io/scrape',
    'cloud.google.com/neg-status',
    'service.beta.openshift.io/serving-cert-secret-name',
  );
  expect(copiedAnnotations(annotations)).toEqual({});
});

test("of a NEG annotation only the Ingress's part is copied", () => {
  const copy = (neg) => copiedAnnotations({ 'cloud.google.com/neg': neg })['cloud.google.com/neg'];
  expect(
    ['{"ingress": true}', '{"ingress":true,"exposed_ports":{"80":{}}}', '{"exposed_ports":{"80":{}}}'].map(copy),
  ).toEqual(['{"ingress": true}', '{"ingress":true}', undefined]);
});

test('through any edits the front Service has what the Service has, and keeps what others wrote on it', () => {
  const annotations = fc.dictionary(
    fc.constantFrom('a/b', 'c', 'constructor', 'helm.sh/hook'),
    fc.constantFrom('', '1', '2'),
  );
  fc.assert(
    fc.property(fc.array(annotations), (edits) => {
      let front = { 'cloud.google.com/neg-status': 'its own' };
      for (const edit of edits) {
        const patched = Object.entries({ ...front, ...annotationChanges(edit, front) });
        front = Object.fromEntries(patched.filter(([, value]) => value !== null));
        const { 'wakegate.dev/copied': _, ...rest } = front;
        expect(rest).toEqual({ 'cloud.google.com/neg-status': 'its own', ...copiedAnnotations(edit) });
        expect(annotationChanges(edit, front)).toEqual({});
      }
    }),
    { seed: 1 },
  );
});

test("the ports that GKE's Gateway controller exposes on the front Service are kept", () => {
  const NEG = 'cloud.google.com/neg';
  const copied = { 'wakegate.dev/copied': JSON.stringify({ version: 1, keys: [NEG] }) };
  const front = (neg) => ({ ...copied, [NEG]: JSON.stringify({ exposed_ports: { 80: {} }, ...neg }) });
  const service = { [NEG]: '{"ingress":true}' };
  expect(annotationChanges(service, front({ ingress: true }))).toEqual({});
  expect(annotationChanges(service, front({}))).toEqual({ [NEG]: '{"ingress":true,"exposed_ports":{"80":{}}}' });
  expect(annotationChanges({}, front({ ingress: true }))[NEG]).toBe('{"ingress":false,"exposed_ports":{"80":{}}}');
});
