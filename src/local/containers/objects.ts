import { z } from 'zod';

/** Both engines write an empty list or map as null at times. */
function orEmpty<T>(schema: z.ZodType<T>, empty: T): z.ZodType<T> {
  return schema.nullish().transform((value) => value ?? empty);
}

const WORDS = orEmpty(z.array(z.string()), []);
const LABELS = orEmpty(z.record(z.string(), z.string()), {});
const NETWORK = z.object({ IPAddress: z.string().default(''), Gateway: z.string().default('') });
const BINDINGS = orEmpty(z.array(z.object({ HostIp: z.string().default(''), HostPort: z.string() })), []);
const CONFIG = z.object({ Env: WORDS, ExposedPorts: orEmpty(z.record(z.string(), z.unknown()), {}) });

export const SUMMARY = z.object({
  Id: z.string(),
  Names: WORDS,
  Labels: LABELS,
  State: z.string(),
  Created: z.number(),
});

export const CONTAINER = z.object({
  Id: z.string(),
  Name: z.string(),
  Image: z.string(),
  State: z.object({
    Status: z.string(),
    ExitCode: z.number(),
    OOMKilled: z.boolean().default(false),
    Pid: z.number().default(0),
    StartedAt: z.string(),
    Health: z.object({ Status: z.string() }).nullish(),
  }),
  Config: CONFIG.extend({
    Labels: LABELS,
    User: z.string().default(''),
    Tty: z.boolean().default(false),
    Shell: WORDS,
    StopTimeout: z.number().nullish(),
    Healthcheck: z.object({ Test: WORDS, Timeout: z.number().default(0) }).nullish(),
  }),
  HostConfig: z.object({
    AutoRemove: z.boolean().default(false),
    NetworkMode: z.string().default(''),
    GroupAdd: WORDS,
    SecurityOpt: WORDS,
  }),
  NetworkSettings: z.object({
    Networks: orEmpty(z.record(z.string(), NETWORK), {}),
    Ports: orEmpty(z.record(z.string(), BINDINGS), {}),
  }),
});

export const IMAGE = z.object({ Config: CONFIG });
export const CREATED = z.object({ Id: z.string() });

export type Summary = z.infer<typeof SUMMARY>;
export type Container = z.infer<typeof CONTAINER>;
export type Config = z.infer<typeof CONFIG>;

export const COMPOSE = 'com.docker.compose.';

/** Made by `compose run`, with the labels of its service. */
export function isOneOff(labels: Readonly<Record<string, string>>): boolean {
  return labels[`${COMPOSE}oneoff`] === 'True';
}

export function nameOf({ Names }: Summary): string {
  // A link adds a name with a second slash.
  return Names.find((name) => name.lastIndexOf('/') === 0)?.slice(1) ?? '';
}

/** Compose gives a container a name of its own for a moment when it replaces one, but the service stays the same. */
export function identityOf(name: string, labels: Readonly<Record<string, string>>): string {
  const [project, service, number] = ['project', 'service', 'container-number'].map((key) => labels[COMPOSE + key]);
  // An image that Compose has built passes the first two labels on to any container.
  if (!project || !service || !number || isOneOff(labels)) return name;
  return number === '1' ? `${project}-${service}` : `${project}-${service}-${number}`;
}

/** The container that a name, a Compose service or the start of an id stands for. */
export function findContainer(all: readonly Summary[], wanted: string): Summary | undefined {
  const isIt = (one: Summary): boolean =>
    nameOf(one) === wanted ||
    identityOf(nameOf(one), one.Labels) === wanted ||
    (wanted.length >= 12 && one.Id.startsWith(wanted));
  const isUp = ({ State }: Summary): number => Number(State === 'running' || State === 'paused');
  return all.filter(isIt).sort((a, b) => isUp(b) - isUp(a) || b.Created - a.Created)[0];
}
