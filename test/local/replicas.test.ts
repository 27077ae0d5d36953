import { once } from 'node:events';
import { createServer } from 'node:net';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { placeOf } from '../../src/local/containers/place.js';
import { mostTelling } from '../../src/local/replicas/last-words.js';
import { planReplicas } from '../../src/local/replicas/plan.js';
import { findOpenAddress } from '../../src/local/replicas/probes.js';

const replica = fc.record({
  state: fc.constantFrom('starting', 'ready', 'draining', 'frozen', 'thawing', 'stopping'),
  isCurrent: fc.boolean(),
  isSick: fc.constant(false),
  worth: fc.integer({ min: -1, max: 3 }),
  mayStop: fc.boolean(),
});
const goal = fc.record({ desired: fc.nat(3), isExclusive: fc.boolean(), sleepsFrozen: fc.boolean() });

test('a plan cuts no request, does one thing to a replica, and starts no second copy of an exclusive app', () => {
  const property = fc.property(fc.array(replica, { maxLength: 6 }), goal, (all, wanted) => {
    const { starts, ...lists } = planReplicas(all, wanted);
    const named = Object.values(lists).flat();
    expect(new Set(named).size).toBe(named.length);
    const busy = all.filter(({ state, mayStop }) => !mayStop && ['ready', 'draining'].includes(state));
    expect([...lists.stop, ...lists.freeze].filter((one) => busy.includes(one))).toEqual([]);
    expect(lists.serve.length).toBeLessThanOrEqual(wanted.desired);
    expect(lists.freeze.length).toBeLessThanOrEqual(Number(wanted.sleepsFrozen && wanted.desired === 0));
    if (wanted.isExclusive && all.length > 0) expect(starts).toBe(0);
    if (all.length === 0) expect(starts).toBe(wanted.desired);
  });
  fc.assert(property, { seed: 1, numRuns: 1000 });
});

test.each([
  [
    [
      'Exception in thread "main" java.lang.IllegalStateException: no bean',
      'Caused by: java.io.IOException: no disk',
      '\tat Main.main(Error.java:3)',
    ],
    1,
  ],
  [['starting', 'panic: no database', 'goroutine 1 [running]:', 'exit status 2'], 1],
  [["s.rb:1:in 'require': cannot load such file -- pg (LoadError)", '\tfrom s.rb:1'], 0],
  [['  throw new Error("x");', 'Error [ERR_X]: x', '    at main (s.js:1)', 'npm error code 1'], 1],
  [['sh: 1: gunicorn: not found', 'bye'], 0],
  [['loading', 'still loading'], 1],
])('of %j, line %i says the most', (lines, index) => {
  expect(mostTelling(lines)).toBe(lines[index]);
});

test('a container in a VM or without root is reached at its published port', () => {
  const container = {
    Config: { Env: [], ExposedPorts: { '80/tcp': {}, '443/tcp': {}, '53/udp': {} } },
    HostConfig: { NetworkMode: 'bridge' },
    NetworkSettings: {
      Networks: { bridge: { IPAddress: '172.17.0.2', Gateway: '172.17.0.1' } },
      Ports: { '80/tcp': [{ HostIp: '0.0.0.0', HostPort: '8000' }], '443/tcp': [] },
    },
  };
  const from = (...ownAddresses) => placeOf(container, undefined, { self: undefined, ownAddresses });
  expect(from('127.0.0.1')).toEqual({ port: 80, addresses: [{ host: '127.0.0.1', port: 8000 }], isRelayed: true });
  expect(from('172.17.0.1')).toEqual({ port: 80, addresses: [{ host: '172.17.0.2', port: 80 }], isRelayed: false });
});

test('a relay that accepts and hangs up is no open port', async () => {
  let hasServer = false;
  const relay = createServer((socket) => (hasServer ? socket.resume() : socket.destroy())).listen(0, '127.0.0.1');
  onTestFinished(() => void relay.close());
  await once(relay, 'listening');
  const place = { port: 80, addresses: [{ host: '127.0.0.1', port: relay.address().port }], isRelayed: true };
  expect(await findOpenAddress(place)).toBeUndefined();
  hasServer = true;
  expect(await findOpenAddress(place)).toEqual(place.addresses[0]);
});
