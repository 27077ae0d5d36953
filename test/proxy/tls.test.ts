import { createSecureServer } from 'node:http2';
import { Agent } from 'node:https';
import { expect, test } from 'vitest';
import { App, Certificate } from '../../src/proxy/index.js';
import { newAuthority, newCertificate } from '../support/certificates.js';
import { callSecure } from '../support/client.js';
import { ask, connect } from '../support/http2.js';
import { endpoints, settingsOf, startProxy } from '../support/proxy.js';
import { httpApp, serve } from '../support/sockets.js';

const authority = await newAuthority();
const own = await newCertificate('app.test', authority);

async function askThrough(ours, apps, protocol) {
  const rig = await startProxy({ 'hold-timeout': '5s' });
  const certificate = new Certificate(ours);
  const trust = certificate.trustFor(['app.default.svc']);
  Object.assign(rig.app, { certificate, isTlsOnly: true }).setLinks(() => ({ protocol, trust }));
  const { address } = await rig.proxy.openOwnPort({ host: '127.0.0.1', port: 0 }, { app: rig.app, port: '' });
  let arrived = 0;
  const server = createSecureServer({ ...apps, ca: undefined, allowHTTP1: true }, (request, response) => {
    arrived++;
    response.end(`${request.httpVersion} ${request.headers['x-forwarded-proto']}`);
  });
  rig.use((await serve(server)).port);
  const session = connect(address.port, { ca: [authority.cert, ours.cert], servername: 'app.test' });
  return { first: await ask(session), second: await ask(session, { ':method': 'POST' }, 'x'), arrived };
}

for (const [protocol, version] of [
  ['http1', '1.1'],
  ['h2c', '2.0'],
]) {
  test.each([
    ['the same certificate', async () => [own, own]],
    ['the same self-signed one', async () => Array(2).fill(await newCertificate('app.test'))],
    ['the same one, with no authority at hand', async () => [{ ...own, ca: undefined }, own]],
    ['one from the authority for its Service', async () => [own, await newCertificate('app.default.svc', authority)]],
  ])(`an app that speaks ${protocol} and has %s is trusted`, async (_, make) => {
    const answer = { status: 200, text: `${version} https` };
    expect(await askThrough(...(await make()), protocol)).toMatchObject({ first: answer, second: answer });
  });

  test.each([
    ['for another name', () => newCertificate('other.test', authority)],
    ['from another authority', async () => newCertificate('app.test', await newAuthority('stranger'))],
    [
      'that has expired',
      () =>
        newCertificate('app.test', authority, { notBeforeDate: new Date(2020, 1), notAfterDate: new Date(2021, 1) }),
    ],
  ])(`an app that speaks ${protocol} and has a certificate %s is refused`, async (_, make) => {
    const refusal = { status: 502, headers: { 'proxy-status': expect.stringContaining('tls_certificate_error') } };
    expect(await askThrough(own, await make(), protocol)).toMatchObject({
      first: refusal,
      second: refusal,
      arrived: 0,
    });
  });
}

test('a bad certificate is named for what is wrong with it', async () => {
  expect(() => new Certificate({ ...own, cert: 'text' })).toThrow('the certificate is not PEM');
  expect(() => new Certificate({ ...own, key: authority.key })).toThrow('the key does not belong to the certificate');
  expect(() => new Certificate({ ...own, key: '' })).toThrow('the key');
});

test.each(['TLSv1.2', 'TLSv1.3'])(
  'a %s client that resumes its session is served by the right app',
  async (maxVersion) => {
    const rig = await startProxy();
    const apps = await Promise.all(
      ['a.test', 'b.test'].map(async (host) => {
        const pem = await newCertificate(host);
        const app = new App({ namespace: host, name: 'app' }, settingsOf({ hosts: host }), () => {});
        app.setEndpoints(endpoints((await httpApp((_, response) => response.end(host))).port));
        return {
          app: Object.assign(app, { isTlsOnly: true, certificate: new Certificate(pem) }),
          port: '',
          host,
          ca: pem.cert,
        };
      }),
    );
    rig.proxy.setSharedRoutes(apps);
    for (const { host, ca } of apps) {
      // An agent offers the session of its last connection.
      const options = { agent: new Agent({ keepAlive: false }), maxVersion, ca, servername: host, headers: { host } };
      const answers = [await callSecure(rig.port, '/', options), await callSecure(rig.port, '/', options)];
      expect(answers).toMatchObject([
        { text: host, isResumed: false },
        { text: host, isResumed: true },
      ]);
    }
  },
);
