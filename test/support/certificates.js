import selfsigned from 'selfsigned';

async function generate(name, options) {
  const made = await selfsigned.generate([{ name: 'commonName', value: name }], {
    keyType: 'ec',
    algorithm: 'sha256',
    ...options,
  });
  return { cert: made.cert, key: made.private };
}

export function newAuthority(name = 'test authority') {
  return generate(name, {
    extensions: [
      { name: 'basicConstraints', cA: true },
      { name: 'keyUsage', keyCertSign: true },
    ],
  });
}

/** Self-signed, unless an authority is given. */
export async function newCertificate(name, authority = undefined, more = {}) {
  const extensions = [{ name: 'subjectAltName', altNames: [{ type: 2, value: name }] }];
  return { ...(await generate(name, { extensions, ca: authority, ...more })), ca: authority?.cert };
}
