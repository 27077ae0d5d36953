import { z } from 'zod';
import { APP_SCHEMA, type AppSettings, completeApp } from './app-settings.js';
import { invisibleIn } from './invisible.js';
import { address, hostPattern, pathWithQuery, subnet } from './network-values.js';
import { DEFAULT_MEMORY_BUDGET, memoryBudget } from './resources.js';
import { optional, type Reading, readerOf, setting, type ValidationError, type Written } from './schema.js';
import { boolean, duration, LIST_SHAPE, listOf, oneOf, SCALAR_SHAPE, scalar, shaped, text, whole } from './values.js';

const argument = text.refine((written) => !written.includes('\0'), 'it holds a NUL character');

const command = shaped(
  z
    .union([argument, z.array(argument)], { error: 'expected a shell line or a list of arguments' })
    .refine((line) => Boolean((typeof line === 'string' ? line : line[0])?.trim()), 'expected a command, got nothing')
    .superRefine((line, context) => {
      // Inside quotes, or in the middle of an argument, it may be meant.
      const exposed =
        typeof line === 'string'
          ? line.replace(/"[^"]*"|'[^']*'/g, '')
          : line.map((word, index) => (index === 0 ? word : (word.match(/^.|.(?=-)|.$/gs) ?? []).join(''))).join(' ');
      const found = invisibleIn(exposed);
      if (found) context.addIssue(found);
    })
    .transform((line) => (typeof line === 'string' ? ['/bin/sh', '-c', line] : line)),
  LIST_SHAPE,
);

const environment = shaped(
  z.preprocess(
    (raw) => (raw === '' ? {} : raw),
    z
      .record(z.string(), argument, { error: 'expected a map of NAME: value' })
      .refine((names) => Object.keys(names).every((name) => /^[^=\0]+$/.test(name)), 'a name is empty or holds "="')
      .refine((names) => !('PORT' in names), 'PORT is set by Wakegate; for a fixed one, use the key "port"'),
  ),
  { type: ['object', 'null'], additionalProperties: SCALAR_SHAPE },
);

const serverPort = whole(1).refine((port) => port < 65_536, 'expected a port up to 65535');

/** A label has only text, so `2222=22, :8022=22` does too. */
const tcpPorts = shaped(
  z
    .union([z.string(), z.record(z.string(), z.string())], { error: "expected a map of ADDRESS: the server's port" })
    .transform((written, context) => {
      const pairs =
        typeof written === 'string'
          ? written.split(',').flatMap((pair) => (pair.trim() ? [pair.split(/=(.*)/s)] : []))
          : Object.entries(written);
      return pairs.flatMap(([from, to = '']) => {
        const [listen, port] = [address.safeParse(from), serverPort.safeParse(to)];
        if (listen.success && port.success) return [{ listen: listen.data, port: port.data }];
        context.addIssue((listen.error ?? port.error)?.issues[0]?.message ?? '');
        return [];
      });
    }),
  { type: ['object', 'string', 'null'], additionalProperties: SCALAR_SHAPE },
);

const containerName = scalar("a container's name or id", (written) => /^\/?(\w[\w.-]*)$/.exec(written)?.[1]);
const imageName = scalar('an image such as nginx:1.27', (written) =>
  /^\w[\w.:@-]*(?:\/\w[\w.:@-]*)*$/.test(written) ? written : undefined,
);

export const PROCESS_SCHEMA = z.object({
  command: optional(command, 'A shell line, or a list of arguments. It listens on loopback, on the port in `PORT`.'),
  container: optional(
    containerName,
    'Instead of `command`: an existing [container](../how-to/containers.md) to start and stop.',
  ),
  image: optional(imageName, 'Instead of `command`: an image to make replicas of.'),
  cwd: setting(argument, '.', 'Where the command runs.', "the settings file's folder"),
  env: setting(
    environment,
    '',
    "A map of [variables](../how-to/servers.md#variables), added to Wakegate's own or to the image's.",
  ),
  port: optional(
    serverPort,
    'The fixed port that the server listens on. With `command` it means one replica.',
    'a free one; what a container exposes',
  ),
  stopCommand: optional(command, 'For a daemon: `command` only starts the server, and this stops it.'),
  exclusive: optional(
    boolean,
    'Never two copies: the old one ends, requests are held, and the new one starts.',
    "with `container`, a command's `port`, or a `stop-command` without `$PORT`",
  ),
  sleepBy: setting(
    oneOf('stop', 'freeze', 'command'),
    'stop',
    '`freeze` [pauses](../how-to/servers.md#freezing) the last replica, which keeps its memory. `command` leaves it running, and [has it give up its GPU](../how-to/model-servers.md#keep-the-process-and-free-the-gpu).',
  ),
  sleepCommand: optional(
    command,
    'With `sleep-by: command`: it frees the GPU within `stop-timeout`. It runs as `ready-command` does.',
  ),
  wakeCommand: optional(command, 'With `sleep-by: command`: it undoes that, within half of `hold-timeout`.'),
  readyPath: optional(
    pathWithQuery,
    'A replica is ready once a GET here returns 200 to 399, and is [replaced](../concepts/replicas.md#failing-replicas) if it stops.',
    'the port accepts',
  ),
  readyCommand: optional(
    command,
    'A new replica is ready once [this command](../how-to/servers.md#databases) exits with 0. It gets `PORT`, and for a container it runs inside.',
  ),
  idleCommand: optional(
    command,
    'The app sleeps only when [this command](../how-to/background-work.md) exits with 0 for every replica. It runs as `ready-command` does.',
  ),
  startTimeout: optional(
    duration(1),
    'A replica that is not ready by then is replaced, and the next gets twice as long.',
    'five times `hold-timeout`, and at least `30s`',
  ),
  stopTimeout: setting(duration(), '10s', 'From SIGTERM, which is sent once the replica has drained, to SIGKILL.'),
  tlsCertFile: optional(argument, 'A PEM certificate with its chain. The app is then served over TLS only.'),
  tlsKeyFile: optional(argument, 'Its key. Both files are read again when they change.'),
  listen: optional(address, "An address of this app's own. Every request there is this app's, whatever its host."),
  tcpPorts: optional(
    tcpPorts,
    "[Further ports](../how-to/servers.md#several-ports), as a map from an address to the server's port. With `command` it means one replica.",
  ),
});

export const SERVER_SCHEMA = z.object({
  listen: setting(address, '127.0.0.1:8080', 'The shared listener. A bare port is on loopback; `:8080` is everywhere.'),
  tlsListen: setting(address, '127.0.0.1:8443', 'A second shared listener, open while some app has a certificate.'),
  admin: setting(address, '127.0.0.1:9090', 'The admin port: health, metrics and the status API.'),
  adminHosts: optional(
    listOf(hostPattern),
    'Further host names that the admin port accepts on loopback, as behind a reverse proxy.',
    'none',
  ),
  accessLog: setting(boolean, 'false', 'Log a line for each request.'),
  trustedProxies: optional(
    listOf(subnet),
    'Addresses and ranges whose `X-Forwarded-*` and `Forwarded` are believed. An empty list believes none.',
    'all',
  ),
  memoryBudget: setting(
    memoryBudget,
    DEFAULT_MEMORY_BUDGET,
    'What connections, held requests and unread responses may use, over all apps. The largest user is refused first.',
  ),
  historyFile: setting(
    argument,
    'wakegate-history.json',
    'Where the figures of `wakegate report` are kept, and the history of apps with `cooldown-period: auto` or a cost. It is read at start-up.',
    '`wakegate-history.json` next to this file',
  ),
  drainTimeout: setting(
    duration(),
    '30s',
    'How long running requests and tunnels get to finish at shutdown, and on a replica that has been replaced.',
  ),
});

export type ProcessSettings = Readonly<z.output<typeof PROCESS_SCHEMA>>;
export type ServerSettings = Readonly<z.output<typeof SERVER_SCHEMA>>;
export type LocalSettings = AppSettings &
  ProcessSettings & { readonly exclusive: boolean; readonly startTimeout: number };

export const readServer = readerOf(SERVER_SCHEMA);

const readFields = readerOf(APP_SCHEMA.extend(PROCESS_SCHEMA.shape));

const KINDS = ['command', 'container', 'image'];
/** The keys that mean something only beside some of those. */
const NEEDS: Readonly<Record<string, readonly string[]>> = {
  cwd: ['command'],
  'stop-command': ['command'],
  env: ['command', 'image'],
};
const LEAST_START_TIMEOUT_MS = 30_000;

export function readLocalApp(written: Written): Reading<LocalSettings> {
  const { settings, validationErrors = [] } = readFields(written);
  const ofKind = validationErrorsOfKind(written);
  if (!settings || ofKind.length > 0) return { validationErrors: [...validationErrors, ...ofKind] };
  if ((settings.tlsCertFile === undefined) !== (settings.tlsKeyFile === undefined)) {
    const key = settings.tlsCertFile === undefined ? 'tls-key-file' : 'tls-cert-file';
    return { validationErrors: [{ key, cause: 'tls-cert-file and tls-key-file are needed together' }] };
  }
  if (settings.stopCommand && settings.sleepBy === 'freeze')
    return { validationErrors: [{ key: 'sleep-by', cause: 'a server that stop-command stops cannot be frozen' }] };
  if (settings.exclusiveGroup !== undefined && settings.sleepBy === 'freeze')
    return {
      validationErrors: [{ key: 'sleep-by', cause: 'a frozen app would keep what its exclusive-group shares' }],
    };
  const unmatched = ['sleep-command', 'wake-command'].filter(
    (key) => written.has(key) !== (settings.sleepBy === 'command'),
  );
  if (unmatched.length > 0)
    return {
      validationErrors: unmatched.map((key) => ({
        key,
        cause: written.has(key) ? 'it needs sleep-by: command' : 'sleep-by: command needs this key',
      })),
    };
  if (settings.groupSize !== undefined && settings.exclusiveGroup === undefined)
    return { validationErrors: [{ key: 'group-size', cause: 'it needs exclusive-group' }] };
  const isTcp = settings.protocol === 'tcp';
  if (isTcp && !settings.listen)
    return { validationErrors: [{ key: 'protocol', cause: 'tcp needs "listen", an address of the app\'s own' }] };
  if (isTcp && settings.tlsCertFile)
    return { validationErrors: [{ key: 'tls-cert-file', cause: 'with protocol: tcp, TLS passes through as it is' }] };
  const single = singleBecause(settings);
  const exclusive = single !== undefined;
  const excess = Object.entries({
    exclusive: settings.exclusive === false,
    'min-replicas': settings.minReplicas > 1,
    'max-replicas': (settings.maxReplicas ?? 1) > 1,
    schedule: settings.schedule.some(({ replicas }) => replicas > 1),
  }).filter(([, isTooMany]) => exclusive && isTooMany);
  if (excess.length > 0)
    return { validationErrors: excess.map(([key]) => ({ key, cause: `${single} means one replica` })) };
  const startTimeout = settings.startTimeout ?? Math.max(LEAST_START_TIMEOUT_MS, 5 * settings.holdTimeout);
  return completeApp({ ...settings, exclusive, startTimeout }, written, {
    hosts: isTcp ? [] : ['*'],
    maxReplicas: exclusive ? 1 : 10,
  });
}

function validationErrorsOfKind(written: Written): ValidationError[] {
  const [kind, second] = KINDS.filter((key) => written.has(key));
  if (kind === undefined) return [{ key: 'command', cause: 'this key is required, or else "container" or "image"' }];
  if (second !== undefined)
    return [{ key: second, cause: `it cannot be combined with "${kind}", so keep one of them` }];
  return Object.entries(NEEDS)
    .filter(([key, kinds]) => written.has(key) && !kinds.includes(kind))
    .map(([key]) => ({ key, cause: `it has no meaning with "${kind}"` }));
}

/** Why two copies must never run, if that is so. */
function singleBecause(settings: ProcessSettings & Pick<AppSettings, 'exclusiveGroup'>): string | undefined {
  const { command, container, port, exclusive, exclusiveGroup, stopCommand } = settings;
  if (exclusiveGroup !== undefined) return '"exclusive-group"';
  if (container !== undefined) return '"container"';
  if (command && port !== undefined) return '"port"';
  if (command && settings.tcpPorts?.length) return '"tcp-ports"';
  if (exclusive !== undefined) return exclusive ? '"exclusive"' : undefined;
  const stopsAny = stopCommand && !stopCommand.some((word) => /\$\{?PORT\b/.test(word));
  return stopsAny ? 'a stop-command that does not name $PORT' : undefined;
}
