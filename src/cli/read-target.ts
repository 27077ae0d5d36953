import { z } from 'zod';
import { NoCluster } from '../kubernetes/api/credentials.js';
import { bearerHeader } from '../support/bearer.js';
import { codeOf, messageOf, UserError } from '../support/errors.js';
import { printable } from '../support/text.js';
import { type Connected, inCluster } from './connect.js';
import { findInstance } from './find-instance.js';
import { namesCluster, type TargetOptions } from './target.js';

export interface ReadOptions extends TargetOptions {
  readonly adminToken?: string[];
}

interface Source<T> {
  /** The app, by which one of several Wakegates on this machine is found. */
  readonly app?: string | undefined;
  /** On the admin port. */
  readonly path: string;
  readonly schema: z.ZodType<T>;
  fromCluster(cluster: Connected): Promise<T>;
}

const TIMEOUT_MS = 5000;

class NoAdminPort extends UserError {}

/** Reads from the Wakegate that the flags name. With none, that is the one on this machine, or else the kubeconfig's. */
export async function readTarget<T>(options: ReadOptions, source: Source<T>): Promise<T> {
  const namesInstance = options.url !== undefined || options.config !== undefined;
  if (!namesInstance && namesCluster(options)) return inCluster(options, source.fromCluster);
  const { url, file, socket } = await findInstance(options, source.app);
  try {
    return await readAdminPort(url, source, options.adminToken?.[0]);
  } catch (error) {
    if (!(error instanceof NoAdminPort) || namesInstance || file !== undefined || socket !== undefined) throw error;
    return inCluster(options, source.fromCluster).catch((other) =>
      Promise.reject(other instanceof NoCluster ? error : other),
    );
  }
}

async function readAdminPort<T>(base: string, { path, schema }: Source<T>, token: string | undefined): Promise<T> {
  const response = await fetch(base + path, {
    headers: bearerHeader(token),
    signal: AbortSignal.timeout(TIMEOUT_MS),
  }).catch((error) => {
    const cause = error instanceof Error && error.cause ? error.cause : error;
    const why = codeOf(cause) === 'ECONNREFUSED' ? 'nothing listens there' : messageOf(cause);
    throw new NoAdminPort(
      printable(`cannot reach ${base}: ${why}. Name the admin port with --url, or the settings file with -c.`),
    );
  });
  const body: unknown = await response.json().catch(() => undefined);
  const refusal = z.object({ error: z.string() }).safeParse(body).data;
  if (refusal) throw new UserError(printable(`${base} refuses: ${refusal.error}`));
  const { data } = schema.safeParse(body);
  if (!data) throw new NoAdminPort(printable(`${base} does not respond as the admin port of Wakegate`));
  return data;
}
