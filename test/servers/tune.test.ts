import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { closedPort, httpApp } from '../support/sockets.js';
import { MAIN, tempFile } from '../support/wakegate.js';

const tune = (port, ...more) =>
  promisify(execFile)(process.execPath, [
    MAIN,
    'tune',
    `http://127.0.0.1:${port}/`,
    '--latency',
    '5s',
    '--step',
    '600ms',
    ...more,
  ]);

test('tune finds the most requests that an app can carry, and gives settings and annotations', async () => {
  // The connections of the step before may still be closing during the first requests of the next.
  const isCrowded = (socket) => socket.bytesRead > 500 && app.sockets.size > 6;
  const app = await httpApp(({ socket }, response) => response.writeHead(isCrowded(socket) ? 503 : 200).end());
  const svg = tempFile('', 'plot.svg');
  const { stdout } = await tune(app.port, '--svg', svg);
  expect(stdout).toContain('wakegate.dev/target-value: "4"\nwakegate.dev/max-concurrency: "6"\n');
  expect(stdout).toContain('wakegate.yaml:\n    target-value: 4\n    max-concurrency: 6\n');
  expect(readFileSync(svg, 'utf8')).toContain('<polyline');
});

test('tune recommends nothing for an app that does not respond', async () => {
  await expect(tune(await closedPort())).rejects.toThrow(/the connection is refused/);
  const broken = await httpApp((_, response) => response.writeHead(404).end());
  await expect(tune(broken.port)).rejects.toThrow(/Even single requests fail, with 404/);
});
