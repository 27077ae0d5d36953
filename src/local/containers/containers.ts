import { ignore, messageOf } from '../../support/errors.js';
import type { Log } from '../../support/log.js';
import { quote } from '../../support/text.js';
import type { ContainerRecipe, ImageRecipe, Instance, InstanceOwner } from '../replicas/instance.js';
import { ContainerInstance, type Source, stopContainer } from './container-instance.js';
import { Engine } from './engine.js';
import { Inventory } from './inventory.js';
import {
  configOf,
  createContainer,
  digestOf,
  type Mark,
  markOf,
  newMark,
  type Origin,
  removeContainer,
  replicaBody,
} from './made.js';
import { findContainer, identityOf, nameOf, type Summary } from './objects.js';
import { Runs } from './runs.js';
import { type AtExit, GUARD_APP, ThawGuard } from './thaw-guard.js';

export type EngineRecipe = ContainerRecipe | ImageRecipe;

const LEFTOVER_STOP_MS = 10_000;
const REMOVE_AGAIN_MS = 5000;

/** All that Wakegate does with a container engine. Nothing touches one before `open`. */
export class Containers {
  readonly inventory: Inventory;
  /** The names of our containers that are in use, and the ids of others that are. */
  private readonly claimed = new Set<string>();
  private readonly guard: ThawGuard;
  /** The ids of those that the engine would remove at a stop. */
  private readonly selfRemoving = new Set<string>();
  private readonly runs = new Runs();
  private opened: Promise<void> | undefined;

  /** `settingsPath` tells this Wakegate's containers from those of another on the same engine. */
  constructor(
    private readonly settingsPath: string,
    private readonly log: Log,
    atExit: AtExit,
    private readonly onChange: () => void,
  ) {
    this.inventory = new Inventory(
      new Engine(process.env),
      log,
      () => void this.runs.inherit(this.marks()).then(onChange),
    );
    this.guard = new ThawGuard(this.inventory, () => this.origin, this.claimed, atExit);
  }

  open(): Promise<void> {
    this.opened ??= this.inventory.open().then(() => this.runs.inherit(this.marks()));
    return this.opened;
  }

  async close(): Promise<void> {
    await this.guard.close();
    this.inventory.close();
  }

  launch(app: string, recipe: EngineRecipe, owner: InstanceOwner, log: Log): Instance {
    const source = recipe.kind === 'container' ? this.existing(recipe) : this.made(app, recipe);
    return new ContainerInstance(source, owner, { inventory: this.inventory, guard: this.guard, log });
  }

  /** The app's containers that run, though no replica stands for them. */
  unclaimed(app: string, recipe: EngineRecipe): Summary[] {
    const { containers, problem } = this.inventory;
    if (problem !== undefined) return [];
    if (recipe.kind === 'container') {
      const found = findContainer(containers, recipe.container);
      return found?.State === 'running' && !this.claimed.has(found.Id) ? [found] : [];
    }
    return this.leftovers().filter((one) => {
      const mark = markOf(one);
      return mark?.app === app && mark.recipe === digestOf(recipe) && ['running', 'paused'].includes(one.State);
    });
  }

  /** Whether it runs, and was made with `--rm`. */
  wouldVanish({ container }: ContainerRecipe): boolean {
    const found = findContainer(this.inventory.containers, container);
    return found?.State === 'running' && this.selfRemoving.has(found.Id);
  }

  /** Removes the containers that this Wakegate has made, and that no replica has taken. */
  sweep(): void {
    const { engine, containers } = this.inventory;
    for (const id of this.selfRemoving) if (!containers.some(({ Id }) => Id === id)) this.selfRemoving.delete(id);
    this.guard.review();
    for (const leftover of this.leftovers()) {
      const name = nameOf(leftover);
      this.claimed.add(name);
      this.log.info('%s', `removing the container ${name}, which is left over`);
      const graceMs = markOf(leftover)?.app === GUARD_APP ? 0 : LEFTOVER_STOP_MS;
      void stopContainer(engine, leftover.Id, graceMs)
        .catch(ignore)
        .then(() => this.remove(name));
    }
  }

  private get origin(): Origin {
    const { self } = this.inventory;
    const maker = digestOf([self ? identityOf(self.Name.slice(1), self.Config.Labels) : '', this.settingsPath]);
    return { maker, run: this.runs.own };
  }

  private marks(): Mark[] {
    const { maker } = this.origin;
    return this.inventory.containers.flatMap((one) => markOf(one) ?? []).filter((mark) => mark.maker === maker);
  }

  private leftovers(): Summary[] {
    const free = this.marks().filter(({ run, name }) => this.runs.has(run) && !this.claimed.has(name));
    return this.inventory.containers.filter((one) => free.some(({ name }) => name === nameOf(one)));
  }

  /** The claim lasts until the list shows what has become of the container, or it would be picked up again. */
  private async unclaim(claim: string): Promise<void> {
    this.inventory.doubt(claim);
    await this.inventory.refresh();
    this.claimed.delete(claim);
    // By then its replica has gone.
    setImmediate(this.onChange);
  }

  private async remove(name: string): Promise<void> {
    try {
      await removeContainer(this.inventory.engine, name);
      await this.unclaim(name);
    } catch (error) {
      this.log.warn('%s', `could not remove ${name} yet: ${messageOf(error)}`);
      setTimeout(() => this.claimed.delete(name), REMOVE_AGAIN_MS).unref();
    }
  }

  private existing({ container, port }: ContainerRecipe): Source {
    const { inventory, claimed, selfRemoving } = this;
    let id: string | undefined;
    return {
      isOurs: false,
      port,
      obtain: async () => {
        if (inventory.problem || !findContainer(inventory.containers, container)) await inventory.refresh();
        const found = findContainer(inventory.containers, container);
        if (!found || inventory.problem)
          throw new Error(inventory.problem ?? `no container is named ${quote(container)}`);
        if (claimed.has(found.Id)) throw new Error(`another app has the container ${quote(container)}`);
        id = found.Id;
        claimed.add(id);
        return found;
      },
      onStarted: ({ Id, HostConfig }) => void (HostConfig.AutoRemove && selfRemoving.add(Id)),
      release: async () => (id === undefined ? undefined : this.unclaim(id)),
    };
  }

  private made(app: string, recipe: ImageRecipe): Source {
    const { inventory } = this;
    const [running] = this.unclaimed(app, recipe);
    const mark = (running && markOf(running)) ?? newMark(this.origin, app, digestOf(recipe));
    this.claimed.add(mark.name);
    return {
      isOurs: true,
      port: recipe.port,
      obtain: async (signal) => {
        if (running) return running;
        const body = replicaBody(recipe, await configOf(inventory.engine, recipe.image, signal), inventory.self);
        return { Id: await createContainer(inventory.engine, mark, body), State: 'created' };
      },
      release: () => this.remove(mark.name),
    };
  }
}
