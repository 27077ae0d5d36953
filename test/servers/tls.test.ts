import { writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { newAuthority, newCertificate } from '../support/certificates.js';
import { callSecure } from '../support/client.js';
import { ask, connect } from '../support/http2.js';
import { call } from '../support/sockets.js';
import { fixtureApp, startWakegate, steadyLoad, tempFile } from '../support/wakegate.js';

const authority = await newAuthority();

async function tlsApp(host) {
  const { cert, key } = await newCertificate(host, authority);
  return fixtureApp({
    hosts: host,
    'tls-cert-file': tempFile(cert),
    'tls-key-file': tempFile(key),
    env: { VERSION: host },
  });
}

async function start(apps) {
  const gate = await startWakegate(apps, { 'tls-listen': 0 });
  const port = Number(new URL(gate.lines.find((line) => line.tlsListen).tlsListen).port);
  const get = (servername, host = servername) =>
    callSecure(port, '/', { ca: authority.cert, servername, headers: { host } });
  return { ...gate, tlsPort: port, get };
}

test('the certificate is chosen by SNI, HTTP/2 by ALPN, and plaintext is refused', async () => {
  const gate = await start({
    a: await tlsApp('a.test'),
    b: await tlsApp('*.b.test'),
    plain: fixtureApp({ hosts: 'plain.test' }),
  });
  expect((await gate.get('a.test')).text).toContain('"version":"a.test"');
  const session = connect(gate.tlsPort, { ca: authority.cert, servername: 'x.b.test' });
  expect([(await ask(session, { ':authority': 'x.b.test' })).text, session.alpnProtocol]).toEqual([
    expect.stringContaining('*.b.test'),
    'h2',
  ]);
  await expect(gate.get('unknown.test')).rejects.toThrow();
  expect((await gate.get('a.test', 'plain.test')).status).toBe(421);
  expect((await call(gate.port, '/', { headers: { host: 'a.test' } })).status).toBe(403);
});

test('a certificate is replaced under load with no failed request, and a bad one changes nothing', async () => {
  const app = await tlsApp('a.test');
  const gate = await start({ app });
  const first = await gate.get('a.test');
  const load = steadyLoad(3, () => gate.get('a.test'));
  const next = await newCertificate('a.test', authority);
  writeFileSync(app['tls-cert-file'], next.cert);
  await gate.says(/the key does not belong to the certificate. The last good one stays/);
  writeFileSync(app['tls-key-file'], next.key);
  await expect.poll(() => load.answers.at(-1).fingerprint).not.toBe(first.fingerprint);
  expect(await load.failures()).toEqual([]);
  expect((await gate.status()).problem).toBeUndefined();
});

test('an app whose certificate is missing is not served, and says why', async () => {
  const gate = await start({ app: { ...(await tlsApp('a.test')), 'tls-cert-file': 'missing.pem' } });
  await expect(gate.get('a.test')).rejects.toThrow();
  expect((await call(gate.port, '/', { headers: { host: 'a.test' } })).status).toBe(403);
  expect(await gate.status()).toMatchObject({
    state: 'asleep',
    problem: expect.stringMatching(/missing.pem.*not served/),
  });
});
