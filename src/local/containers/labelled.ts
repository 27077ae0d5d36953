import { isOptedIn, LABEL_PREFIX, type LabelledApp } from '../../settings/labels.js';
import type { Inventory } from './inventory.js';
import { MADE_LABEL } from './made.js';
import { COMPOSE, findContainer, identityOf, isOneOff, nameOf, type Summary } from './objects.js';

/** Compose removes a container before its successor is there. Requests are held meanwhile, and not turned away. */
const LINGER_MS = 10_000;

/** The containers that ask to be served by their labels. */
export class LabelledContainers {
  private readonly seen = new Map<string, { readonly app: LabelledApp; readonly goneAt?: number }>();

  constructor(private readonly inventory: Inventory) {}

  /** Oldest first. `taken` are the containers that the settings file names. */
  list(taken: readonly string[], now: number): LabelledApp[] {
    const { containers, self } = this.inventory;
    const skipped = new Set([self?.Id, ...taken.map((name) => findContainer(containers, name)?.Id)]);
    const names = new Set(
      containers
        .filter(({ Labels }) => isOptedIn(Labels))
        .sort((a, b) => a.Created - b.Created)
        .map((one) => identityOf(nameOf(one), one.Labels)),
    );
    for (const name of new Set([...this.seen.keys(), ...names])) {
      const found = findContainer(containers, name);
      const known = this.seen.get(name);
      if (found && !skipped.has(found.Id) && isServed(found)) this.seen.set(name, { app: appOf(name, found) });
      else if (!found && known && now - (known.goneAt ?? now) < LINGER_MS)
        this.seen.set(name, { goneAt: now, ...known });
      else this.seen.delete(name);
    }
    return [...this.seen.values()].map(({ app }) => app);
  }
}

function isServed({ Labels }: Summary): boolean {
  return isOptedIn(Labels) && !(MADE_LABEL in Labels) && !isOneOff(Labels);
}

function appOf(name: string, container: Summary): LabelledApp {
  const labels = Object.entries(container.Labels).filter(([key]) => key.startsWith(LABEL_PREFIX));
  return {
    name,
    containerName: nameOf(container),
    project: container.Labels[`${COMPOSE}project`],
    labels: Object.fromEntries(labels),
  };
}
