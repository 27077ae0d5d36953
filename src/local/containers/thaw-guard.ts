import { fileURLToPath } from 'node:url';
import { ignore } from '../../support/errors.js';
import type { Inventory } from './inventory.js';
import { createContainer, newMark, removeContainer } from './made.js';
import type { Container } from './objects.js';

/** No app can have this name. */
export const GUARD_APP = '_thaw';
const THAW = [process.execPath, fileURLToPath(new URL('thaw.js', import.meta.url))];

/** Runs a program when Wakegate ends, and returns the function that calls that off. */
export type AtExit = (command: readonly string[]) => () => void;

/** Sees to it that frozen containers are unpaused when Wakegate ends, however it does. */
export class ThawGuard {
  private covered = new Set<string>();
  private dismiss: () => unknown = ignore;
  private turn: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly inventory: Inventory,
    private readonly maker: () => string,
    /** The names of our containers that are in use. */
    private readonly claimed: Set<string>,
    private readonly atExit: AtExit,
  ) {}

  /** Resolves once the container may be frozen. */
  cover(id: string): Promise<void> {
    const done = this.turn.then(async () => {
      if (this.covered.has(id)) return;
      const { containers, self } = this.inventory;
      const ids = [...containers.map(({ Id }) => Id).filter((one) => this.covered.has(one)), id];
      const earlier = this.dismiss;
      this.dismiss = self ? await this.postBeside(self, ids) : this.atExit([...THAW, ...ids]);
      this.covered = new Set(ids);
      await earlier();
    });
    this.turn = done.catch(ignore);
    return done;
  }

  async close(): Promise<void> {
    await this.turn;
    await this.dismiss();
  }

  /** Whatever runs in Wakegate's container ends with it, so the guard is a container of its own, from the same image. */
  private async postBeside(self: Container, ids: readonly string[]): Promise<() => Promise<void>> {
    const { engine } = this.inventory;
    const mark = newMark(this.maker(), GUARD_APP, '');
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
    } catch (error) {
      await dismiss();
      throw error;
    }
    return dismiss;
  }
}
