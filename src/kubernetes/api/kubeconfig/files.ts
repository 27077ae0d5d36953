import { readFileSync, statSync } from 'node:fs';
import { homedir } from 'node:os';
import { delimiter, dirname, join, resolve } from 'node:path';
import { parse } from 'yaml';
import { z } from 'zod';
import { nearest } from '../../../settings/suggest.js';
import { messageOf, UserError } from '../../../support/errors.js';
import { printable, quote } from '../../../support/text.js';

/** kubectl's two flags. */
export interface KubeconfigOptions {
  readonly kubeconfig?: string | undefined;
  readonly context?: string | undefined;
}

const text = z.string().nullish();
const EXEC = z.object({
  apiVersion: text,
  command: z.string(),
  args: z.array(z.coerce.string()).nullish(),
  env: z.array(z.object({ name: z.string(), value: z.coerce.string() })).nullish(),
  installHint: text,
  interactiveMode: text,
  provideClusterInfo: z.boolean().nullish(),
});
const CLUSTER = z.looseObject({
  server: text,
  'certificate-authority': text,
  'proxy-url': text,
  extensions: z.array(z.object({ name: text, extension: z.unknown() })).nullish(),
});
const USER = z.looseObject({ 'client-certificate': text, 'client-key': text, tokenFile: text, exec: EXEC.nullish() });
const CONTEXT = z.object({ cluster: text, user: text, namespace: text });
const name = z.coerce.string();
const FILE = z
  .object({
    'current-context': name.nullish(),
    clusters: z.array(z.object({ name, cluster: CLUSTER.nullish() })).nullish(),
    users: z.array(z.object({ name, user: USER.nullish() })).nullish(),
    contexts: z.array(z.object({ name, context: CONTEXT.nullish() })).nullish(),
  })
  .nullish();

type File = NonNullable<z.infer<typeof FILE>> & { readonly folder: string };
export type ExecConfig = z.infer<typeof EXEC>;

/** One context, with its cluster and its user. Their paths are absolute. */
export interface Context {
  readonly name: string;
  readonly namespace: string;
  readonly cluster: z.infer<typeof CLUSTER> & { readonly server: string };
  readonly user: z.infer<typeof USER>;
}

const MOST_MB = 32;

/** Undefined if no context is set. As in kubectl, the first file that sets a value wins, and a missing file is skipped. */
export function readContext({ kubeconfig, context }: KubeconfigOptions): Context | undefined {
  const listed = (process.env.KUBECONFIG || join(homedir(), '.kube/config')).split(delimiter);
  const files = (kubeconfig === undefined ? listed : [kubeconfig]).flatMap(
    (path) => readFile(path, kubeconfig !== undefined) ?? [],
  );
  const current = context || files.map((file) => file['current-context']).find(Boolean);
  if (!current) return undefined;
  const find = <T extends { name: string }>(
    kind: string,
    wanted: string,
    listIn: (file: File) => T[] | null | undefined,
  ): T & { folder: string } => {
    const all = files.flatMap((file) => (listIn(file) ?? []).map((one) => ({ ...one, folder: file.folder })));
    const found = all.find((one) => one.name === wanted);
    if (found) return found;
    const hint =
      all.length > 0
        ? `; the nearest is ${quote(
            nearest(
              wanted,
              all.map((one) => one.name),
            ) ?? '',
          )}`
        : '';
    throw new UserError(`the kubeconfig has no ${kind} named ${quote(wanted)}${hint}`);
  };
  const chosen = find('context', current, (file) => file.contexts).context;
  const { cluster, folder } = find('cluster', chosen?.cluster ?? '', (file) => file.clusters);
  if (!cluster?.server) throw new UserError(`the cluster of the context ${quote(current)} has no server`);
  const user = chosen?.user ? find('user', chosen.user, (file) => file.users) : undefined;
  return {
    name: current,
    namespace: chosen?.namespace || 'default',
    cluster: {
      ...cluster,
      server: cluster.server.includes('://') ? cluster.server : `https://${cluster.server}`,
      'certificate-authority': within(folder, cluster['certificate-authority']),
    },
    user: withAbsolutePaths(user?.user ?? {}, user?.folder ?? ''),
  };
}

function withAbsolutePaths(user: Context['user'], folder: string): Context['user'] {
  const { exec } = user;
  return {
    ...user,
    'client-certificate': within(folder, user['client-certificate']),
    'client-key': within(folder, user['client-key']),
    tokenFile: within(folder, user.tokenFile),
    // A bare name is looked up in PATH.
    exec: exec?.command.includes('/') ? { ...exec, command: resolve(folder, exec.command) } : exec,
  };
}

function within(folder: string, path: string | null | undefined): string | undefined {
  return path ? resolve(folder, path) : undefined;
}

function readFile(path: string, mustExist: boolean): File | undefined {
  try {
    const stats = path === '' ? undefined : statSync(path, { throwIfNoEntry: mustExist });
    if (!stats) return undefined;
    if (stats.size > MOST_MB * 2 ** 20) throw new Error(`it is larger than ${MOST_MB} MB`);
    const { data, error } = FILE.safeParse(parse(readFileSync(path, 'utf8'), { uniqueKeys: false, merge: true }));
    const [issue] = error?.issues ?? [];
    if (issue) throw new Error([issue.path.join('.'), issue.message].filter(Boolean).join(': '));
    return { ...data, folder: dirname(resolve(path)) };
  } catch (error) {
    // The later lines of a YAML error quote the file, which has secrets.
    throw new UserError(printable(`cannot read the kubeconfig ${path}: ${messageOf(error).split('\n')[0]}`));
  }
}
