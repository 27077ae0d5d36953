import { once } from 'node:events';
import http from 'node:http';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Sender, WebSocket, WebSocketServer } from 'ws';
import { EventScanner } from '../../src/proxy/message/event-stream.js';
import { FrameScanner } from '../../src/proxy/message/websocket.js';
import { beforeHttpApp, settingsOf } from '../support/proxy.js';
import { call, sleep } from '../support/sockets.js';

const IGNORING = { 'ignore-streams-after': '200ms' };
const EVENTS = { accept: 'text/event-stream' };
const counted = (rig, count) => expect.poll(() => rig.app.meter.inFlight).toBe(count);

function inPieces(bytes, cuts) {
  const edges = [0, ...cuts.map((cut) => cut % bytes.length).sort((a, b) => a - b), bytes.length];
  return edges.slice(1).map((edge, index) => bytes.subarray(edges[index], edge));
}

function frameOf(opcode, payload, mask) {
  return Buffer.concat(Sender.frame(Buffer.from(payload), { fin: true, opcode, mask, readOnly: false }));
}

test('frames are told from pings however their bytes are cut', () => {
  const ping = fc.constantFrom(
    [9, 'x'],
    [10, ''],
    [1, '{"type":"ping"}'],
    [1, '2'],
    [1, '[null,"7","phoenix","heartbeat",{}]'],
    [1, '{"type":6}\x1e'],
  );
  const message = fc.oneof(
    fc.constantFrom([1, '42["ping"]'], [1, '{"type":"pinged"}'], [2, '2'], [1, '']),
    fc.constantFrom(125, 126, 65_535, 65_536).map((length) => [2, '\x89\x00'.repeat(length).slice(0, length)]),
  );
  const frame = fc.oneof(
    { weight: 4, arbitrary: ping.map((one) => [false, ...one]) },
    { weight: 1, arbitrary: message.map((one) => [true, ...one]) },
  );
  const property = fc.property(
    fc.array(fc.array(frame, { minLength: 1 })),
    fc.boolean(),
    fc.array(fc.nat()),
    (batches, mask, cuts) => {
      const scanner = new FrameScanner(true);
      for (const frames of batches) {
        const bytes = Buffer.concat(
          frames.map(([, opcode, payload]) => frameOf(opcode, Buffer.from(payload, 'latin1'), mask)),
        );
        const found = inPieces(bytes, cuts).map((piece) => scanner.scan(piece));
        expect([found.includes(true), scanner.isBetweenFrames]).toEqual([
          frames.some(([isMessage]) => isMessage),
          true,
        ]);
      }
    },
  );
  fc.assert(property, { seed: 1, numRuns: 100 });
  expect(new FrameScanner(false).scan(frameOf(1, '2', false))).toBe(true);
});

test.each([
  [': keep-alive\n\n', false],
  ['event: ping\ndata: 12:00\n\n', false],
  ['id: 1\nretry: 100\ndata: \n\n', false],
  [':data: no\n\n', false],
  ['data: hello\n\n', true],
  ['event: ping\ndata: 1\n\ndata:2\n\n', true],
  ['event: update\r\ndata: {}\r\n\r\n', true],
])('in an event stream, %j is a message: %s', (text, isMessage) => {
  for (let cut = 0; cut < text.length; cut++) {
    const scanner = new EventScanner();
    expect(inPieces(Buffer.from(text), [cut]).some((piece) => scanner.scan(piece))).toBe(isMessage);
  }
});

describe('a WebSocket', () => {
  async function start(written = IGNORING) {
    const rig = await beforeHttpApp((_, response) => response.end(), written);
    const accepted = [];
    new WebSocketServer({ server: rig.upstream.server }).on('connection', (socket) => accepted.push(socket));
    const open = (headers = {}) => {
      const socket = new WebSocket(`ws://127.0.0.1:${rig.port}/live?token=secret`, { headers }).on('error', () => {});
      onTestFinished(() => socket.terminate());
      return socket;
    };
    const socket = open();
    await once(socket, 'open');
    return Object.assign(rig, { accepted, open, socket });
  }

  test('with only pings stops counting, stays open, and counts again with a message either way', async () => {
    const rig = await start();
    const pings = setInterval(() => rig.accepted[0].ping() ?? rig.socket.send('{"type":"ping"}'), 20);
    onTestFinished(() => clearInterval(pings));
    for (const [from, to] of [
      [rig.socket, rig.accepted[0]],
      [rig.accepted[0], rig.socket],
    ]) {
      await counted(rig, 0);
      const arrived = new Promise((resolve) =>
        to.on('message', (data) => String(data) === 'hello' && resolve(rig.app.meter.inFlight)),
      );
      from.send('hello');
      expect(await arrived).toBe(1);
    }
    expect(rig.app.streams.list(5, performance.now())).toMatchObject([{ kind: 'WebSocket', path: '/live' }]);
  });

  test('is closed in order for a sleep, and only its own reconnecting does not wake the app', async () => {
    const rig = await start();
    await counted(rig, 0);
    const closed = Promise.all([rig.socket, rig.accepted[0]].map((one) => once(one, 'close').then(([code]) => code)));
    rig.use();
    expect(await closed).toEqual([1001, 1001]);
    await rig.settled();
    const [, response] = await once(rig.open(), 'unexpected-response');
    expect([response.statusCode, rig.wakes, rig.app.meter.idleMs(performance.now()) >= 200]).toEqual([503, 0, true]);
    const other = rig.open({ 'user-agent': 'somebody else' });
    const page = call(rig.port, '/live');
    await rig.held(2);
    rig.use(rig.upstream.port);
    expect(await Promise.all([once(other, 'open').then(() => 101), page.then(({ status }) => status)])).toEqual([
      101, 200,
    ]);
    await once(rig.open(), 'open');
  });

  test('that its client has closed wakes the app the next time', async () => {
    const rig = await start();
    await counted(rig, 0);
    rig.socket.close();
    await rig.settled();
    rig.use();
    rig.open();
    await rig.held(1);
  });

  test('counts for ever by default, and follows a change of the setting', async () => {
    const rig = await start({});
    await sleep(300);
    expect(rig.app.meter.inFlight).toBe(1);
    rig.app.configure(settingsOf(IGNORING));
    await counted(rig, 0);
    rig.app.configure(settingsOf({}));
    await counted(rig, 1);
  });
});

describe('an event stream', () => {
  async function start(options, first = ': hello\n\n') {
    const rig = await beforeHttpApp((_, response) => {
      response.writeHead(200, { 'content-type': 'text/event-stream; charset=utf-8' }).write(first);
      const comments = setInterval(() => response.write(':\n\n'), 20);
      response.on('close', () => clearInterval(comments));
    }, IGNORING);
    const request = http.request({ port: rig.port, host: '127.0.0.1', agent: false, ...options }).on('error', () => {});
    onTestFinished(() => void request.destroy());
    const [response] = await once(request.end(), 'response');
    return Object.assign(rig, { response: response.on('error', () => {}).resume() });
  }

  test.each([
    ['a GET', { headers: EVENTS }],
    ["MCP's subscriptions/listen", { method: 'POST', headers: { ...EVENTS, 'mcp-method': 'subscriptions/listen' } }],
  ])('for %s ends whole for a sleep, and its reconnecting gets 503', async (_, options) => {
    const rig = await start(options);
    await counted(rig, 0);
    rig.use();
    await once(rig.response, 'end');
    await rig.settled();
    expect([rig.response.complete, (await call(rig.port, '/', options)).status, rig.wakes]).toEqual([true, 503, 0]);
    call(rig.port, '/', { method: 'POST', headers: { ...EVENTS, 'mcp-method': 'tools/call' } }).catch(() => {});
    await rig.held(1);
  });

  test.each([
    ['a POST', { method: 'POST', headers: EVENTS }, undefined],
    ['an MCP call that is resumed', { headers: { ...EVENTS, 'mcp-session-id': 's', 'last-event-id': '7' } }, undefined],
    ["all calls, in MCP's first transport", { headers: EVENTS }, 'event: endpoint\ndata: /messages\n\n'],
  ])('that is the response to %s always counts, and is never cut', async (_, options, first) => {
    const rig = await start(options, first);
    await sleep(400);
    rig.use();
    await sleep(100);
    expect([rig.app.meter.inFlight, rig.response.complete, rig.response.destroyed]).toEqual([1, false, false]);
  });
});
