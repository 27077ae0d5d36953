import { newCertificate } from '../../support/certificates.js';

const { cert, key } = await newCertificate('probe.test');

/** For each kind of probe, what the fixture needs to pass it once it listens. Each has the default period of 10 s. */
export const PROBES = {
  httpGet: { probe: { httpGet: { path: '/ready', port: 'web' } }, env: {} },
  tcpSocket: { probe: { tcpSocket: { port: 'web' } }, env: {} },
  grpc: { probe: { grpc: { port: 3001 } }, env: { GRPC_HEALTH_PORT: 3001 } },
  HTTPS: {
    probe: { httpGet: { scheme: 'HTTPS', port: 3001 } },
    env: { HTTPS_PORT: 3001, TLS_PAIR: JSON.stringify({ cert, key }) },
  },
  exec: { probe: { exec: { command: ['sh', '-c', 'test -e /tmp/ready'] } }, env: { READY_FILE: '/tmp/ready' } },
};
