import type { Peer } from '../message/peer.js';
import type { RequestHead } from '../message/request-head.js';
import { hasHeader, type Route } from './router.js';

export const SERVED_BY = 'Wakegate-Served-By';

/** Undefined unless the app's fallback can take this request now, and would have taken it from this client directly. */
export function fallbackRoute(from: Route, head: RequestHead, { tlsNamespace }: Peer): Route | undefined {
  const { app, port = '' } = from.app.fallbackOf(from.port) ?? {};
  if (!app || app === from.app || app.isRemoved || app.id.namespace !== from.app.id.namespace) return undefined;
  const { maintenance, protocol, matchHeaders, maxHeld } = app.settings;
  const hasHeaders = matchHeaders.every((condition) => {
    const [name = '', value] = condition.split(/=(.*)/s);
    return hasHeader(head, name, value);
  });
  const isAllowed =
    hasHeaders &&
    !maintenance &&
    protocol !== 'tcp' &&
    (!app.isTlsOnly || (tlsNamespace !== undefined && app.certificate));
  const gate = app.gate(port);
  return isAllowed && gate.isOpen && gate.link.protocol !== 'tcp' && app.held < maxHeld
    ? { app, port, gate, rule: app.meter.rule('*', '/') }
    : undefined;
}
