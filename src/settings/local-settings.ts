import { z } from 'zod';
import { APP_SCHEMA, type AppSettings, completeApp } from './app-settings.js';
import { address, pathWithQuery, subnet } from './network-values.js';
import { optional, type Reading, readerOf, required, setting, type Written } from './schema.js';
import { boolean, duration, listOf, text } from './values.js';

const argument = text.refine((written) => !written.includes('\0'), 'it holds a NUL character');

const command = z
  .union([argument, z.array(argument)], { error: 'expected a shell line or a list of arguments' })
  .refine((line) => Boolean((typeof line === 'string' ? line : line[0])?.trim()), 'expected a command, got nothing')
  .transform((line) => (typeof line === 'string' ? ['/bin/sh', '-c', line] : line));

const environment = z.preprocess(
  (raw) => (raw === '' ? {} : raw),
  z
    .record(z.string(), argument, { error: 'expected a map of NAME: value' })
    .refine((names) => Object.keys(names).every((name) => /^[^=\0]+$/.test(name)), 'a name is empty or holds "="')
    .refine((names) => !('PORT' in names), 'PORT is set by Wakegate, anew for each replica'),
);

export const PROCESS_SCHEMA = z.object({
  command: required(
    command,
    'A shell line, or a list of arguments. It must listen on loopback, on the port in `PORT`.',
  ),
  cwd: setting(argument, '.', 'Where the command runs.', "the settings file's folder"),
  env: setting(environment, '', "A map of variables, added to Wakegate's own environment."),
  readyPath: optional(
    pathWithQuery,
    'A replica is ready once a GET here answers 200 to 399, and is [replaced](replicas.md#bad-replicas) if it stops.',
    'the port accepts',
  ),
  stopTimeout: setting(duration(), '10s', 'From SIGTERM, which is sent once the replica has drained, to SIGKILL.'),
  tlsCertFile: optional(argument, 'A PEM certificate with its chain. The app is then served over TLS only.'),
  tlsKeyFile: optional(argument, 'Its key. Both files are read again when they change.'),
  listen: optional(address, "An address of this app's own. Every request there is this app's, whatever its host."),
});

export const SERVER_SCHEMA = z.object({
  listen: setting(address, '127.0.0.1:8080', 'The shared listener. A bare port is on loopback; `:8080` is everywhere.'),
  tlsListen: setting(address, '127.0.0.1:8443', 'A second shared listener, open while some app has a certificate.'),
  admin: setting(address, '127.0.0.1:9090', 'The admin port: health, metrics and the status API.'),
  accessLog: setting(boolean, 'false', 'Log a line for each request.'),
  trustedProxies: optional(
    listOf(subnet),
    'Addresses and ranges whose `X-Forwarded-*` and `Forwarded` are believed. An empty list believes none.',
    'all',
  ),
  historyFile: setting(
    argument,
    'wakegate-history.json',
    'Where history is kept, for apps with `cooldown-period: auto` or a cost. It is read at start-up.',
    '`wakegate-history.json` beside this file',
  ),
  drainTimeout: setting(duration(), '30s', 'At shutdown, how long running requests and tunnels get to finish.'),
});

export type ProcessSettings = Readonly<z.output<typeof PROCESS_SCHEMA>>;
export type ServerSettings = Readonly<z.output<typeof SERVER_SCHEMA>>;
export type LocalSettings = AppSettings & ProcessSettings;

export const readServer = readerOf(SERVER_SCHEMA);

const readFields = readerOf(APP_SCHEMA.extend(PROCESS_SCHEMA.shape));

export function readLocalApp(written: Written): Reading<LocalSettings> {
  const { settings, mistakes } = readFields(written);
  if (mistakes) return { mistakes };
  if ((settings.tlsCertFile === undefined) !== (settings.tlsKeyFile === undefined)) {
    const key = settings.tlsCertFile === undefined ? 'tls-key-file' : 'tls-cert-file';
    return { mistakes: [{ key, cause: 'tls-cert-file and tls-key-file are needed together' }] };
  }
  return completeApp(settings, written, { hosts: ['*'], maxReplicas: 10 });
}
