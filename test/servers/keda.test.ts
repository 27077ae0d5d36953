import { status } from '@grpc/grpc-js';
import { expect, onTestFinished, test } from 'vitest';
import { Echo, plain } from '../fixtures/grpc.js';
import { kedaClient } from '../support/keda.js';
import { call, head, rawClient, sleep } from '../support/sockets.js';
import { fixtureApp, ROOT, startWakegate } from '../support/wakegate.js';

async function start(settings = {}) {
  const gate = await startWakegate(
    { app: fixtureApp({ 'cooldown-period': '300ms', ...settings }) },
    {},
    { args: ['--scaler-listen', '0'] },
  );
  await gate.says(/KEDA scaler on/);
  const keda = (metadata = {}, namespace = 'local') => {
    const made = kedaClient(gate.lines.find((line) => line.scaler).scaler, namespace, { service: 'app', ...metadata });
    onTestFinished(() => made.client.close());
    return made;
  };
  return { ...gate, keda };
}

test('the scaler gives activity, the target and the metric that is asked for', async () => {
  const gate = await start({ 'target-value': 2.5 });
  const keda = gate.keda();
  expect(await keda.isActive()).toBe(false);
  expect(await keda.spec()).toEqual([{ metricName: 'wakegate-app-concurrency', targetSize: 3, targetSizeFloat: 2.5 }]);
  await rawClient(gate.port, head('GET /?stream'));
  await expect
    .poll(() => keda.metrics('mine'))
    .toEqual([{ metricName: 'mine', metricValue: 1, metricValueFloat: expect.closeTo(1) }]);
  expect(await keda.isActive()).toBe(true);
  const byRate = gate.keda({ scalingMetric: 'requestRate', targetValue: '7' });
  expect(await byRate.spec()).toMatchObject([{ metricName: 'wakegate-app-request-rate', targetSize: 7 }]);
  await expect.poll(byRate.metrics).toMatchObject([{ metricValue: 0 }]);
});

test('an unknown app or a bad trigger is an error, never zero', async () => {
  const gate = await start();
  for (const keda of [gate.keda({ service: 'none' }), gate.keda({}, 'other')]) {
    await expect(keda.metrics()).rejects.toMatchObject({ code: status.NOT_FOUND });
    await expect(keda.isActive()).rejects.toMatchObject({ code: status.NOT_FOUND });
    expect(await keda.listen().ended).toBe(status.NOT_FOUND);
  }
  await expect(gate.keda({ service: '' }).spec()).rejects.toMatchObject({ code: status.INVALID_ARGUMENT });
  await expect(gate.keda({ targetValue: 'lots' }).spec()).rejects.toThrow(/targetValue: expected a number/);
});

test('the stream pushes at each wake and on connect, is otherwise silent, and ends with OK', async () => {
  const gate = await start();
  const keda = gate.keda();
  const { pushes, ended } = keda.listen();
  // Once this is answered, the stream before it on the connection is open.
  await keda.isActive();
  await call(gate.port);
  await gate.reaches({ state: 'asleep' });
  await expect.poll(() => pushes).toEqual([true]);
  const client = await rawClient(gate.port, head('GET /?stream'));
  await client.until(/200/);
  const late = gate.keda().listen();
  await sleep(2200);
  expect([pushes, late.pushes]).toEqual([[true, true], [true]]);
  client.socket.destroy();
  gate.child.kill();
  expect(await ended).toBe(status.OK);
});

test('a silent gRPC stream keeps its app awake', async () => {
  const gate = await start({ command: [process.execPath, `${ROOT}/test/fixtures/grpc.js`] });
  const client = new Echo(`127.0.0.1:${gate.port}`, plain);
  onTestFinished(() => client.close());
  const chat = client.Chat().resume();
  await gate.reaches({ state: 'awake' });
  await sleep(900);
  expect(await gate.status()).toMatchObject({ state: 'awake', inFlight: 1 });
  chat.end();
  await gate.reaches({ state: 'asleep' });
});
