import { IS_REAL_NODE } from '../../e2e/support/cluster.js';
import { checkRbac } from '../../e2e/support/install.js';
import { startTraefik } from '../../e2e/support/traefik.js';
import { applyChart, deployWakegate } from '../../real-node/support/install.js';
import { startArgoCd } from './argo-cd.js';

const DEFAULTS = [{ names: ['pr-*'], settings: { enabled: true, 'cooldown-period': '15s' } }];

export default async function setup() {
  if (!IS_REAL_NODE) throw new Error('These tests need the real node: run `npm run test:argo-cd`.');
  const [stopArgoCd, stopTraefik] = await Promise.all([
    startArgoCd(),
    // To Argo CD, an Ingress is healthy only with an address.
    startTraefik('--providers.kubernetesingress.ingressendpoint.ip=127.0.0.1'),
    deployWakegate('install', { flags: ['--set-json', `namespaceDefaults=${JSON.stringify(DEFAULTS)}`] }),
  ]);
  // The last test removes the roles, and the check asks whether they allow what was refused.
  const reinstall = () => applyChart('upgrade', { flags: ['--install'] });
  return () => Promise.all([stopArgoCd(), stopTraefik()]).then(reinstall).then(checkRbac);
}
