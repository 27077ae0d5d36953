import http2 from 'node:http2';
import { expect, onTestFinished, test } from 'vitest';
import { WorkQueue } from '../../src/kubernetes/controller/cluster/work-queue.js';
import { askIdlePath } from '../../src/support/idle-path.js';
import { httpApp, serve } from '../support/sockets.js';

function keepSending(interim) {
  const timer = setInterval(interim, 20);
  onTestFinished(() => clearInterval(timer));
}

test.each([
  ['HTTP/1.1', () => httpApp((_, response) => keepSending(() => response.writeProcessing()))],
  [
    'h2c',
    () =>
      serve(
        http2.createServer().on('stream', (stream) => {
          stream.on('error', () => {});
          keepSending(() => stream.destroyed || stream.additionalHeaders({ ':status': 102 }));
        }),
      ),
  ],
])('an idle-path that keeps sending a 102 in %s has a deadline', async (protocol, start) => {
  const address = { host: '127.0.0.1', port: (await start()).port };
  const work = await askIdlePath(address, { path: '/idle', timeoutMs: 200 }, protocol === 'h2c');
  expect(work).toMatchObject({ isReported: false, message: expect.stringContaining('no response within') });
});

test("work that waits on tenants' pods takes no worker from the rest", async () => {
  const done = [];
  const queue = new WorkQueue(
    async (key) => void done.push(key === 'quiet' ? key : await queue.withoutWorker(new Promise(() => {}))),
  );
  for (const key of [...'abcdefghijklmnopqrstuvwxyz', 'quiet']) queue.add(key);
  await expect.poll(() => done).toEqual(['quiet']);
});
