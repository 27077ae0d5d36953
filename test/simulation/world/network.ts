import { EventEmitter } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { CREDITS_PATH } from '../../../src/kubernetes/serving/credit-peers.js';
import { Target } from '../../../src/proxy/forward/target.js';

const CONNECT_TIMEOUT_MS = 2000;
const FRESH_SCRAPE = { metric: { wakegate_part: 'lag' }, value: [0, '0'] };

/** Replaces the three ways in which Wakegate's parts use a socket, other than for the API server. None is opened. */
export function installNetwork(world) {
  const { clock } = world;
  const accepts = (host) => world.podAt(host)?.status.isReady === true;
  const isDropped = (host) => [clock.process?.node, world.podAt(host)?.spec.nodeName].some(world.nodes.isLost);
  const refusal = () => Object.assign(new Error('connection refused'), { code: 'ECONNREFUSED' });

  // A TCP probe.
  clock.replace(net, {
    connect({ host, port, timeout }) {
      const socket = Object.assign(new EventEmitter(), { destroy() {} });
      if (isDropped(host) || world.isFiltered(clock.process, port)) clock.after(timeout, () => socket.emit('timeout'));
      else clock.after(1, () => (accepts(host) ? socket.emit('connect') : socket.emit('error', refusal())));
      return socket;
    },
  });

  // A controller's call for a proxy's load or for Prometheus' series, and a proxy's call for credits.
  clock.replace(http, {
    request(url) {
      const { hostname, pathname, searchParams } = new URL(url);
      const request = Object.assign(new EventEmitter(), { end() {}, destroy() {} });
      const [controller, proxy] = [clock.process, world.proxyAt(hostname)];
      const respond = (body) => {
        const text = JSON.stringify(body);
        const deliver = () => {
          const response = Object.assign(new EventEmitter(), { statusCode: 200, setEncoding: () => response });
          request.emit('response', response);
          response.emit('data', text);
          response.emit('end');
        };
        clock.after(1, deliver, controller);
      };
      if (isDropped(hostname)) return request;
      if (hostname === 'prometheus') respond({ data: { result: [FRESH_SCRAPE, ...world.series] } });
      else if (!proxy || proxy.isDead) clock.after(1, () => request.emit('error', refusal()));
      else if (proxy.isCutOff) return request;
      else if (pathname === CREDITS_PATH)
        clock.after(world.lags.peerMs(), () => proxy.view.credits(searchParams).then(respond), proxy);
      else clock.after(1, () => respond(proxy.view.report(searchParams)), proxy);
      return request;
    },
  });

  // One attempt to forward a request.
  clock.replace(Target.prototype, {
    send(exchange) {
      const { host } = this.address;
      if (!isDropped(host)) world.invariants.onForward(this.replica.id);
      const respond = () => {
        exchange.onHead({ status: 200, reason: 'OK', headers: [] });
        exchange.onEnd([]);
      };
      const isAccepted = accepts(host) && !isDropped(host);
      if (isAccepted) queueMicrotask(() => exchange.onConnected());
      const timer = isAccepted
        ? clock.after(exchange.client.takesMs, respond)
        : clock.after(isDropped(host) ? CONNECT_TIMEOUT_MS : 1, () => exchange.onBroken('unsent'));
      const attempt = { pod: this.replica.id, proxy: clock.process };
      if (isAccepted) world.invariants.onAttempt(attempt);
      return {
        cancel() {
          clearTimeout(timer);
          world.invariants.attempts.delete(attempt);
        },
      };
    },
  });
}
