import { expect, onTestFinished, test } from 'vitest';
import { admitted, blockedPorts, judgeTcpProbes } from '../../src/kubernetes/interception/reachability.js';
import { ReachabilityCheck } from '../../src/kubernetes/serving/reachability-check.js';
import { httpApp, rawApp, sleep } from '../support/sockets.js';

test('a refusal is a firewall only where something must be listening', () => {
  const judge = (knocks, { isListening = false, mustListen = false } = {}) => [
    ...judgeTcpProbes(new Map(knocks.map((tcpProbe, port) => [port, { tcpProbe, isListening }])), {
      mustListen,
    }).values(),
  ];
  expect(judge(['accepted', 'refused', 'silent'], { mustListen: true })).toEqual([true, true, false]);
  expect(judge(['refused'])).toEqual([undefined]);
  expect([judge(['refused'], { mustListen: true }), judge(['refused'], { isListening: true })]).toEqual([
    [false],
    [false],
  ]);
});

test('a port is blocked while no proxy gets through, also after those that tried have gone', () => {
  const proxies = [{ reach: { a: true, b: false } }, { reach: { a: false } }];
  expect(blockedPorts(['a', 'b', 'c', 'd'], proxies, ['a', 'c'])).toEqual(['b', 'c']);
});

test('a proxy gets traffic once it has reached a pod, or while there is none to try', () => {
  const [through, shut, untried, earlier] = [{ a: true }, { a: false }, {}, undefined].map((reach) => ({ reach }));
  const admit = (hasReadyPod, isListed) =>
    admitted([through, shut, untried, earlier], ['a'], { hasReadyPod, isListed: () => isListed });
  expect(admit(true, false)).toEqual([through, earlier]);
  expect([admit(false, false), admit(true, true)]).toEqual(Array(2).fill([through, untried, earlier]));
});

test('a port that accepts and then cuts, as under strict mutual TLS, is not reached', async () => {
  const open = await httpApp((_, response) => response.writeHead(500).end());
  const strict = await rawApp((socket) => socket.resetAndDestroy());
  const ports = new Map(Object.entries({ open: open.port, strict: strict.port }));
  const pods = [{ id: 'pod', host: '127.0.0.1', ports }];
  const record = {
    ports: [...ports.keys()].map((backendPort) => ({ backendPort })),
    probes: [...ports.values()].map((port) => ({ port, path: '/' })),
  };
  const check = new ReachabilityCheck({
    record: () => record,
    readyPods: () => pods,
    responses: () => 0,
    isStarved: () => false,
  });
  onTestFinished(() => void pods.pop());
  check.look();
  await expect.poll(() => check.reach).toEqual({ open: true, strict: false });
});

test('a server that restarts inside a ready pod is not taken for a firewall', async () => {
  const { port, close } = await httpApp((_, response) => response.end());
  const pods = [{ id: 'pod', host: '127.0.0.1', ports: new Map([['http', port]]) }];
  const record = { ports: [{ backendPort: 'http' }], probes: [{ port, path: '/' }] };
  const check = new ReachabilityCheck({
    record: () => record,
    readyPods: () => pods,
    responses: () => 0,
    isStarved: () => true,
  });
  onTestFinished(() => void pods.pop());
  check.look();
  await expect.poll(() => check.reach).toEqual({ http: true });
  close();
  await sleep(4500);
  expect(check.reach).toEqual({ http: true });
});
