import { once } from 'node:events';
import { createServer } from 'node:net';
import { expect, onTestFinished, test, vi } from 'vitest';

/** The ports of one more Wakegate. All of them begin their search at the same port. */
async function newPorts() {
  vi.resetModules();
  const random = vi.spyOn(Math, 'random').mockReturnValue(0.5);
  const { takePort, returnPort } = await import('../../src/local/processes/free-port.js');
  random.mockRestore();
  async function take(count) {
    const ports = await Promise.all(Array.from({ length: count }, takePort));
    onTestFinished(() => ports.forEach(returnPort));
    return ports;
  }
  return { take, returnPort };
}

test("replicas get distinct ports, above those that Linux gives to a program's port 0", async () => {
  const ports = await (await newPorts()).take(50);
  expect(new Set(ports).size).toBe(50);
  expect(Math.min(...ports)).toBeGreaterThan(60_999);
});

test('a port that another program listens on is passed over', async () => {
  const first = await newPorts();
  const [port] = await first.take(1);
  const server = createServer().listen({ host: '127.0.0.1', port });
  onTestFinished(() => void server.close());
  await once(server, 'listening');
  first.returnPort(port);
  expect(await (await newPorts()).take(10)).not.toContain(port);
});

test("a port that another Wakegate's replica has yet to open is passed over", async ({ skip }) => {
  skip(process.platform !== 'linux', 'only Linux has abstract sockets');
  const ports = [...(await (await newPorts()).take(10)), ...(await (await newPorts()).take(10))];
  expect(new Set(ports).size).toBe(20);
});
