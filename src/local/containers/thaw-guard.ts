import { fileURLToPath } from 'node:url';
import { ignore } from '../../support/errors.js';
import type { Inventory } from './inventory.js';
import { createContainer, newMark, type Origin, removeContainer } from './made.js';
import type { Container } from './objects.js';

/** No app can have this name. */
export const GUARD_APP = '_thaw';
const REVIEW_MS = 2000;
const THAW = [process.execPath, fileURLToPath(new URL('thaw.js', import.meta.url))];

/** Runs a program when Wakegate ends, and returns the function that calls that off. */
export type AtExit = (command: readonly string[]) => () => void;

/** Sees to it that frozen containers are unpaused when Wakegate ends, however it does. */
export class ThawGuard {
  private covered = new Set<string>();
  private dismiss: () => unknown = ignore;
  private reviewedAt = 0;
  private guardId: string | undefined;
  private turn: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly inventory: Inventory,
    private readonly origin: () => Origin,
    /** The names of our containers that are in use. */
    private readonly claimed: Set<string>,
    private readonly atExit: AtExit,
  ) {}

  /** Resolves once the container may be frozen. */
  cover(id: string): Promise<void> {
    const done = this.turn.then(async () => {
      if (this.covered.has(id) && !this.isMissing) return;
      const { containers, self } = this.inventory;
      const ids = [...containers.map(({ Id }) => Id).filter((one) => this.covered.has(one) && one !== id), id];
      const earlier = this.dismiss;
      this.dismiss = self ? await this.postBeside(self, ids) : this.atExit([...THAW, ...ids]);
      this.covered = new Set(ids);
      await earlier();
    });
    this.turn = done.catch(ignore);
    return done;
  }

  /** Posts the guard again if its container has gone while another is frozen. */
  review(): void {
    const frozen = this.inventory.containers.find(({ Id, State }) => State === 'paused' && this.covered.has(Id));
    if (!frozen || !this.isMissing || performance.now() - this.reviewedAt < REVIEW_MS) return;
    this.reviewedAt = performance.now();
    this.cover(frozen.Id).catch(ignore);
  }

  async close(): Promise<void> {
    await this.turn;
    await this.dismiss();
  }

  private get isMissing(): boolean {
    const { guardId, inventory } = this;
    return (
      guardId !== undefined && !inventory.containers.some(({ Id, State }) => Id === guardId && State === 'running')
    );
  }

  /** Whatever runs in Wakegate's container ends with it, so the guard is a container of its own, from the same image. */
  private async postBeside(self: Container, ids: readonly string[]): Promise<() => Promise<void>> {
    const { engine } = this.inventory;
    const mark = newMark(this.origin(), GUARD_APP, '');
    const { NetworkMode, GroupAdd, SecurityOpt } = self.HostConfig;
    const dismiss = async (): Promise<void> => {
      await removeContainer(engine, mark.name).catch(ignore);
      this.claimed.delete(mark.name);
    };
    this.claimed.add(mark.name);
    try {
      const id = await createContainer(engine, mark, {
        Image: self.Image,
        Entrypoint: THAW,
        Cmd: ['--after', self.Id, ...ids],
        User: self.Config.User,
        Env: [`DOCKER_HOST=${engine.url}`],
        Healthcheck: { Test: ['NONE'] },
        HostConfig: {
          AutoRemove: true,
          VolumesFrom: [self.Id],
          NetworkMode: engine.url.startsWith('unix:') ? 'none' : NetworkMode,
          GroupAdd,
          SecurityOpt,
        },
      });
      await engine.send('POST', `/containers/${id}/start`);
      await this.inventory.refresh();
      this.guardId = id;
    } catch (error) {
      await dismiss();
      throw error;
    }
    return dismiss;
  }
}
