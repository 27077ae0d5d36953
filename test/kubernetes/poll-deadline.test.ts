import { expect, onTestFinished, test } from 'vitest';
import { fetchText } from '../../src/support/fetch-text.js';
import { httpApp } from '../support/sockets.js';

/** As a process does that gets no CPU. */
const stall = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

test("a poller that stalls past its deadline still takes a healthy server's response", async () => {
  const { port } = await httpApp((_, response) => response.end('healthy'));
  const poll = fetchText(`http://127.0.0.1:${port}`, 600);
  stall(1200);
  expect(await poll).toBe('healthy');
});

test('one that keeps stalling still gives up on a silent server', async () => {
  const { port } = await httpApp(() => {});
  const stalls = setInterval(stall, 1, 200);
  onTestFinished(() => clearInterval(stalls));
  await expect(fetchText(`http://127.0.0.1:${port}`, 20)).rejects.toThrow('it did not respond within 20ms');
});
