import { resolve } from 'node:path';
import type { LocalSettings } from '../settings/local-settings.js';
import type { Log } from '../support/log.js';
import type { Containers } from './containers/containers.js';
import { ChildInstance } from './processes/child-instance.js';
import type { Watchdog } from './processes/watchdog.js';
import type { Launcher, Recipe } from './replicas/instance.js';

export interface Means {
  readonly log: Log;
  readonly watchdog: Watchdog;
  readonly containers: Containers;
}

export function recipeOf(settings: LocalSettings, folder: string): Recipe {
  const { command = [], stopCommand, container, image, cwd, env, port, readyPath, protocol } = settings;
  const tcpPorts = settings.tcpPorts?.length ? [...new Set(settings.tcpPorts.map((one) => one.port))] : undefined;
  const common = { port, readyPath, tcpPorts, isHttp2: protocol === 'h2c' && readyPath !== undefined };
  if (container !== undefined) return { kind: 'container', container, ...common };
  if (image !== undefined) return { kind: 'image', image, env, ...common };
  return { kind: 'process', command, stopCommand, cwd: resolve(folder, cwd), env, ...common };
}

export function launcherFor(app: string, { log, watchdog, containers }: Means): Launcher {
  return (recipe, owner) => {
    const own = log.child({ app, replica: owner.id });
    return recipe.kind === 'process'
      ? new ChildInstance(recipe, owner, own, watchdog)
      : containers.launch(app, recipe, owner, own);
  };
}
