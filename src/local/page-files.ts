import { stat } from 'node:fs/promises';
import { resolve } from 'node:path';
import type { App } from '../proxy/index.js';
import { MOST_PAGE_BYTES, type OwnPages, ownPagesOf } from '../settings/pages.js';
import { readTextFile } from '../settings/text-file.js';
import { messageOf } from '../support/errors.js';
import { versionOf, watchFile } from './file-watch.js';

export async function readPage(file: string): Promise<string> {
  const { size = 0 } = (await stat(file).catch(() => undefined)) ?? {};
  if (size > MOST_PAGE_BYTES) throw new Error(`${file} is larger than ${MOST_PAGE_BYTES / 1024} KiB`);
  return readTextFile(file);
}

/** Keeps an app's own pages in step with their files. One that cannot be read stays as it was. */
export class PageFiles {
  private readonly problems = new Map<keyof OwnPages, string>();
  private watches: { close(): void }[] = [];

  constructor(
    private readonly app: App,
    private readonly onProblem: (message: string) => void,
  ) {}

  get problem(): string | undefined {
    return [...this.problems.values()][0];
  }

  async follow(folder: string): Promise<void> {
    const { app } = this;
    const pages = ownPagesOf(app.settings);
    this.close();
    app.pages = Object.fromEntries(pages.map(([kind]) => [kind, app.pages[kind]]));
    for (const [kind, written] of pages) {
      const file = resolve(folder, written);
      this.watches.push(watchFile(file, await versionOf(file), () => this.read(kind, file)));
      await this.read(kind, file);
    }
  }

  close(): void {
    for (const watch of this.watches) watch.close();
    this.watches = [];
    this.problems.clear();
  }

  private async read(kind: keyof OwnPages, file: string): Promise<void> {
    try {
      const html = await readPage(file);
      this.app.pages = { ...this.app.pages, [kind]: html };
      this.problems.delete(kind);
    } catch (error) {
      const problem = `cannot use its ${kind} page: ${messageOf(error)}`;
      this.problems.set(kind, problem);
      this.onProblem(problem);
    }
  }
}
