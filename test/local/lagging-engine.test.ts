import { createServer } from 'node:http';
import { expect, test } from 'vitest';
import { call, httpApp, serve, sleep } from '../support/sockets.js';
import { startWakegate } from '../support/wakegate.js';

/** An engine in a VM with one container, whose list and published ports are later than the container itself. */
async function laggingEngine({ listMs = 0, portsMs = 0 }) {
  const { port } = await httpApp((_, response) => response.end('hello'));
  const engine = { starts: 0, startedAt: 0, stoppedAt: 0, url: '' };
  const followers = [];
  const stateAt = (time) =>
    engine.starts > 0 && (engine.stoppedAt < engine.startedAt || time < engine.stoppedAt) ? 'running' : 'exited';
  const change = (Action, fields) => {
    Object.assign(engine, fields);
    for (const one of followers) one.write(`${JSON.stringify({ Action, Actor: { ID: 'c1' } })}\n`);
  };
  const routes = {
    '/version': () => ({ ApiVersion: '1.41' }),
    '/_ping': () => 'OK',
    '/info': () => ({ OperatingSystem: 'Docker Desktop' }),
    '/containers/json': () => [
      { Id: 'c1', Names: ['/shop'], Created: 1, Labels: {}, State: stateAt(Date.now() - listMs) },
    ],
    '/containers/c1/json': () => ({
      Id: 'c1',
      Name: '/shop',
      Image: 'shop',
      State: {
        Status: stateAt(Date.now()),
        ExitCode: 0,
        OOMKilled: false,
        Pid: 0,
        StartedAt: String(engine.startedAt),
      },
      Config: { ExposedPorts: { '80/tcp': {} } },
      HostConfig: { NetworkMode: 'default', AutoRemove: false },
      NetworkSettings: {
        Networks: {},
        Ports:
          Date.now() - engine.startedAt >= portsMs
            ? { '80/tcp': [{ HostIp: '127.0.0.1', HostPort: String(port) }] }
            : {},
      },
    }),
    '/containers/c1/start': () => change('start', { starts: engine.starts + 1, startedAt: Date.now() }),
    '/containers/c1/stop': () => change('die', { stoppedAt: Date.now() }),
  };
  const server = createServer((request, response) => {
    const path = request.url.replace(/^\/v[\d.]+|\?.*/g, '').replace('/shop/', '/c1/');
    if (path === '/events') return followers.push(response.writeHead(200)) && response.flushHeaders();
    response.writeHead(routes[path] ? 200 : 404).end(JSON.stringify(routes[path]?.() ?? {}));
  });
  const env = { DOCKER_HOST: `tcp://127.0.0.1:${(await serve(server)).port}` };
  const app = { container: 'shop', granularity: '50ms', 'cooldown-period': '200ms', 'hold-timeout': '10s' };
  return { engine, gate: await startWakegate({ app }, {}, { env }) };
}

test('a container that the list still shows as running after its stop is not started again', async () => {
  const { engine, gate } = await laggingEngine({ listMs: 400 });
  expect((await call(gate.port)).text).toBe('hello');
  await expect.poll(() => engine.stoppedAt).toBeGreaterThan(0);
  await sleep(1000);
  expect([engine.starts, gate.events('wake').length, (await gate.status()).state]).toEqual([1, 1, 'asleep']);
});

test('a port that is published some time after the start is found', async () => {
  const { engine, gate } = await laggingEngine({ portsMs: 500 });
  expect([(await call(gate.port)).text, engine.starts]).toEqual(['hello', 1]);
});
