import { once } from 'node:events';
import { status } from '@grpc/grpc-js';
import { expect, onTestFinished, test } from 'vitest';
import { Echo, plain, serveEcho, unary } from '../fixtures/grpc.js';
import { startProxy } from '../support/proxy.js';
import { sleep } from '../support/sockets.js';

async function grpcApp(name = 'a') {
  const app = await serveEcho('127.0.0.1:0', name);
  onTestFinished(() => app.server.forceShutdown());
  return app;
}

async function rigWithClient(written = {}) {
  const rig = await startProxy(written);
  const client = new Echo(`127.0.0.1:${rig.port}`, plain);
  onTestFinished(() => client.close());
  return Object.assign(rig, { client, say: (text, options = {}) => unary(client, 'Unary', { text }, options) });
}

async function awakeRig(written = {}) {
  const [rig, grpc] = [await rigWithClient(written), await grpcApp()];
  rig.use(grpc.port);
  return Object.assign(rig, { grpc });
}

test.each([{}, { protocol: 'h2c' }])('all four call shapes work, with settings %j', async (written) => {
  const rig = await awakeRig(written);
  const { client } = rig;
  const [ended] = await once(
    client.Unary({ text: 'x' }, () => {}),
    'status',
  );
  expect([ended.code, ended.metadata.get('x-trailer')]).toEqual([status.OK, ['yes']]);
  const collected = await new Promise((resolve) => {
    const call = client.Collect((error, answer) => resolve(error ?? answer));
    for (const text of ['a', 'b'.repeat(200_000)]) call.write({ text });
    call.end();
  });
  expect(collected.text).toHaveLength(200_001);
  expect(await client.Repeat({ text: 'r' }).toArray()).toHaveLength(3);
  const chat = client.Chat();
  for (const text of ['one', 'two']) {
    chat.write({ text });
    expect(await once(chat, 'data')).toEqual([{ text }]);
  }
  // The app ends first, while the client's side is still open.
  chat.write({ text: 'bye' });
  expect((await once(chat, 'status'))[0].code).toBe(status.OK);
  await rig.settled();
});

test('an answer of only trailers keeps its status, text and metadata', async () => {
  const error = await (await awakeRig()).say('fail').catch((thrown) => thrown);
  expect([error.code, error.details, error.metadata.get('x-trailer')]).toEqual([
    status.FAILED_PRECONDITION,
    'not now é',
    ['yes'],
  ]);
});

test('a call to a sleeping app is held, and its deadline does not start anew', async () => {
  const [rig, app] = [await rigWithClient(), await grpcApp()];
  const deadline = Date.now() + 30_000;
  const answer = rig.say('x', { deadline });
  await rig.held(1);
  await sleep(2000);
  rig.use(app.port);
  expect(await answer).toEqual({ text: 'a:x' });
  expect(Math.abs(app.deadlines[0] - deadline)).toBeLessThan(1000);
});

test('a deadline ends a held call, and a cancellation reaches the app', async () => {
  const [rig, app] = [await rigWithClient(), await grpcApp()];
  await expect(rig.say('x', { deadline: Date.now() + 300 })).rejects.toMatchObject({ code: status.DEADLINE_EXCEEDED });
  await rig.settled();
  rig.use(app.port);
  const call = rig.client.Unary({ text: 'hang' }, () => {});
  await expect.poll(() => app.deadlines).toHaveLength(1);
  call.cancel();
  await expect.poll(() => app.cancelled).toBe(1);
  await rig.settled();
});

test('100 calls on one connection spread over the replicas', async () => {
  const rig = await rigWithClient();
  rig.use(...(await Promise.all(['a', 'b', 'c'].map(grpcApp))).map(({ port }) => port));
  const answers = await Promise.all(Array.from({ length: 100 }, () => rig.say('200')));
  for (const name of 'abc') expect(answers.filter(({ text }) => text[0] === name).length).toBeGreaterThan(20);
});

test.each([
  [{ hosts: 'other.test' }, status.UNIMPLEMENTED, 'no app serves'],
  [{ maintenance: true }, status.UNAVAILABLE, 'in maintenance'],
  [{ 'hold-timeout': '50ms' }, status.UNAVAILABLE, 'no replica'],
])('with %j our own error is a gRPC status', async (written, code, cause) => {
  await expect((await rigWithClient(written)).say('x')).rejects.toMatchObject({
    code,
    details: expect.stringContaining(cause),
  });
});

test('response-timeout is DEADLINE_EXCEEDED, and an app that dies in a stream is UNAVAILABLE', async () => {
  const rig = await awakeRig({ 'response-timeout': '300ms' });
  await expect(rig.say('hang')).rejects.toMatchObject({ code: status.DEADLINE_EXCEEDED });
  const chat = rig.client.Chat();
  chat.write({ text: 'x' });
  await once(chat, 'data');
  rig.grpc.server.forceShutdown();
  expect((await once(chat, 'error'))[0].code).toBe(status.UNAVAILABLE);
});

test('a gRPC health check is answered SERVING for a sleeper, which stays asleep', async () => {
  const path = '/grpc.health.v1.Health/Check';
  const rig = await rigWithClient({ 'healthcheck-path': path });
  const asIs = (bytes) => bytes;
  const answer = await new Promise((resolve) =>
    rig.client.makeUnaryRequest(path, asIs, asIs, Buffer.alloc(0), (error, bytes) => resolve(error ?? bytes)),
  );
  expect([[...answer], rig.wakes]).toEqual([[8, 1], 0]);
});

test('calls lose nothing when a replica shuts down gracefully', async () => {
  const rig = await rigWithClient();
  const apps = await Promise.all(['a', 'b'].map(grpcApp));
  rig.use(...apps.map(({ port }) => port));
  const callers = Array.from({ length: 10 }, async (_, caller) => {
    for (let count = 0; count < 30; count++) {
      if (caller === 0 && count === 10) apps[0].server.tryShutdown(() => {});
      await rig.say('1');
    }
  });
  await Promise.all(callers);
  expect(apps[0].deadlines.length + apps[1].deadlines.length).toBe(300);
});
