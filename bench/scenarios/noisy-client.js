// noisy-client URL KIND: one kind of noisy neighbour, in a process of its own. It ends after half a minute at the latest.
import { connect as connectHttp2 } from 'node:http2';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';

const [url, kind] = process.argv.slice(2);
const head = (line, host, more = '') => `${line} HTTP/1.1\r\nHost: ${host}.test\r\n${more}\r\n`;
const BODY = Buffer.alloc(65_000);

async function open(count, use) {
  for (let index = 0; index < count; index++) {
    use(
      connect(new URL(url).port, '127.0.0.1').on('error', () => {}),
      index,
    );
    if (index % 10 === 0) await sleep(5);
  }
}

const KINDS = {
  held: () => open(800, (socket) => socket.resume().write(head('GET /', 'never-0'))),
  streams() {
    const sessions = Array.from({ length: 4 }, () => connectHttp2(url).on('error', () => {}));
    for (let index = 0; index < 1000; index++)
      sessions[index % 4].request({ ':authority': 'noisy.test', ':path': '/wait?ms=60000' }).on('error', () => {});
  },
  posts: () =>
    open(12_000, (socket, index) => {
      socket.resume().write(head('POST /', `never-${index % 3}`, `Content-Length: ${BODY.length}\r\n`));
      socket.write(BODY);
    }),
  downloads: () => open(500, (socket) => socket.pause().write(head('GET /download?mib=64&sized', 'noisy'))),
  flood: () =>
    open(1000, (socket) => {
      const send = () => socket.write(head('GET /', 'noisy'));
      socket.on('data', send).on('connect', send);
    }),
};

setTimeout(() => process.exit(), 30_000);
await KINDS[kind]();
