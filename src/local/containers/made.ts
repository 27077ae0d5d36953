import { createHash, randomBytes } from 'node:crypto';
import { z } from 'zod';
import { parseJson } from '../../support/json.js';
import { quote } from '../../support/text.js';
import type { ImageRecipe } from '../replicas/instance.js';
import { environmentOf } from '../replicas/variables.js';
import { type Engine, EngineError, isMissing } from './engine.js';
import { type Config, type Container, CREATED, IMAGE, nameOf, type Summary } from './objects.js';
import { declaredPorts, severalPorts } from './place.js';

export const MADE_LABEL = 'wakegate.dev/made';
const MARK = z.object({
  version: z.literal(1),
  name: z.string(),
  maker: z.string(),
  run: z.string(),
  app: z.string(),
  recipe: z.string(),
});
const PULL_ERROR = z.object({ errorDetail: z.object({ message: z.string() }) });
const DEFAULT_PORT = 8080;

/** What a container that Wakegate has made says of itself. */
export type Mark = z.infer<typeof MARK>;

/** Which Wakegate, by its settings file, and which of its runs. */
export type Origin = Pick<Mark, 'maker' | 'run'>;

export function digestOf(value: unknown): string {
  return createHash('sha256').update(JSON.stringify(value)).digest('hex').slice(0, 16);
}

export function newMark(origin: Origin, app: string, recipe: string): Mark {
  const name = `wakegate-${app.replace(/[^\w.-]/g, '_')}-${randomBytes(4).toString('hex')}`;
  return { version: 1, name, ...origin, app, recipe };
}

/** An image committed from one of ours passes the label on, but not the name. */
export function markOf(container: Summary): Mark | undefined {
  const mark = parseJson(MARK, container.Labels[MADE_LABEL]);
  return mark?.name === nameOf(container) ? mark : undefined;
}

export async function createContainer(engine: Engine, mark: Mark, body: object): Promise<string> {
  const call = { query: { name: mark.name }, body: { ...body, Labels: { [MADE_LABEL]: JSON.stringify(mark) } } };
  return (await engine.read(CREATED, 'POST', '/containers/create', call)).Id;
}

/** The image's settings. It is pulled only if it is not there. */
export async function configOf(engine: Engine, image: string, signal: AbortSignal): Promise<Config> {
  const inspect = async (): Promise<Config> => (await engine.read(IMAGE, 'GET', `/images/${image}/json`)).Config;
  return inspect().catch(async (error) => {
    if (!isMissing(error)) throw error;
    // With neither a tag nor a digest, every tag would be pulled.
    const query = { fromImage: /[:@][^/]*$/.test(image) ? image : `${image}:latest` };
    const causesIn = (output: Buffer): string[] =>
      String(output)
        .split('\n')
        .flatMap((line) => parseJson(PULL_ERROR, line)?.errorDetail.message ?? []);
    // Docker refuses the call itself if the registry fails before the download has begun.
    const [cause] = await engine
      .send('POST', '/images/create', { query, signal, timeoutMs: 0 })
      .then(causesIn, (refusal) => (refusal instanceof EngineError ? [refusal.message] : Promise.reject(refusal)));
    if (cause !== undefined) throw new Error(`the image ${image} cannot be pulled: ${quote(cause, 300)}`);
    return inspect();
  });
}

/** Beside Wakegate's own container if it has one, and else with a port on loopback, for engines in a VM or without root. */
export function replicaBody(recipe: ImageRecipe, config: Config, self: Container | undefined): object {
  const { tcpPorts = [] } = recipe;
  const ports = recipe.port === undefined ? declaredPorts(config) : [recipe.port];
  if (ports.length > 1) throw new Error(severalPorts(ports));
  const [port = DEFAULT_PORT] = ports;
  const inherited = Object.fromEntries(config.Env.map((entry) => entry.split(/=(.*)/s)));
  const [network] = self && self.HostConfig.NetworkMode !== 'host' ? Object.keys(self.NetworkSettings.Networks) : [];
  const forEach = (value: object): object =>
    Object.fromEntries([port, ...tcpPorts].map((one) => [`${one}/tcp`, value]));
  return {
    Image: recipe.image,
    Env: Object.entries(environmentOf(recipe.env, inherited, port)).map(([name, value]) => `${name}=${value}`),
    ExposedPorts: forEach({}),
    HostConfig: network ? { NetworkMode: network } : { PortBindings: forEach([{ HostIp: '127.0.0.1', HostPort: '' }]) },
  };
}

/** With its anonymous volumes. */
export async function removeContainer(engine: Engine, idOrName: string): Promise<void> {
  const removed = engine.send('DELETE', `/containers/${idOrName}`, { query: { force: '1', v: '1' } });
  await removed.catch((error) => (isMissing(error) ? undefined : Promise.reject(error)));
}
