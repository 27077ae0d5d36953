import { once } from 'node:events';
import { connect } from 'node:net';
import { expect, test } from 'vitest';
import { head, sleep } from '../support/sockets.js';
import { fixtureApp, startWakegate } from '../support/wakegate.js';

// One test, so that the waits overlap. Each is just past a default of Node or undici that a gateway must not keep.
test('the limits hold in real time', async () => {
  const gate = await startWakegate({
    app: fixtureApp({ granularity: '1s' }),
    slow: fixtureApp({ granularity: '1s', 'path-prefixes': '/slow', env: { BOOT_MS: 100_000 } }),
  });
  const open = (bytes) => {
    const socket = connect(gate.port, '127.0.0.1').setEncoding('latin1');
    socket.write(bytes);
    return socket;
  };
  const nextText = async (socket) => (await once(socket, 'data'))[0];

  async function reuseAfter610Seconds() {
    const socket = open(head('GET /'));
    await nextText(socket);
    await sleep(610_000);
    socket.write(head('GET /', 'Connection: close'));
    return nextText(socket);
  }
  async function holdAndUploadFor345Seconds() {
    const socket = open(`${head('POST /slow', 'Content-Length: 2', 'Connection: close')}a`);
    await sleep(345_000);
    socket.write('b');
    return nextText(socket);
  }
  async function silentStreamFor320Seconds() {
    const socket = open(head('GET /?stream'));
    await nextText(socket);
    await sleep(320_000);
    return socket.readyState;
  }
  async function slowHeaders() {
    const startedAt = Date.now();
    return [await nextText(open('GET / HTTP/1.1\r\nHost')), Date.now() - startedAt >= 59_000];
  }

  expect(
    await Promise.all([
      reuseAfter610Seconds(),
      holdAndUploadFor345Seconds(),
      silentStreamFor320Seconds(),
      slowHeaders(),
    ]),
  ).toEqual([
    expect.stringMatching(/^HTTP\/1.1 200/),
    expect.stringMatching(/^HTTP\/1.1 200.*"bytes":2/s),
    'open',
    [expect.stringMatching(/^HTTP\/1.1 408/), true],
  ]);
});
