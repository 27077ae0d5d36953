import { copyFile, readFile, rename, stat, writeFile } from 'node:fs/promises';
import { z } from 'zod';
import { HISTORY, type History, storeHistory } from '../scaling/index.js';
import { codeOf, messageOf } from '../support/errors.js';
import { parseJson } from '../support/json.js';
import type { Log } from '../support/log.js';

const FILE = z.object({
  version: z.literal(1),
  apps: z.record(z.string(), z.unknown()),
  usage: z.record(z.string(), z.string()).optional(),
});

interface Contents {
  readonly histories: Map<string, History>;
  /** By date. */
  readonly usage: Map<string, string>;
}

/** That of 10,000 apps is at most 70 MB. */
const MOST_BYTES = 128 * 1024 * 1024;

/** Where `wakegate run` keeps what it has learned of its apps, and the figures for the report. No failure here stops anything else. */
export class HistoryFile {
  private writing: Promise<void> = Promise.resolve();
  private hasFailed = false;

  constructor(
    readonly path: string,
    private readonly log: Log,
  ) {}

  /** What is damaged is left out, and the file is copied aside. */
  async read(): Promise<Contents> {
    const contents = { histories: new Map<string, History>(), usage: new Map<string, string>() };
    const { histories } = contents;
    try {
      const isReadable = (await stat(this.path)).size <= MOST_BYTES;
      const { apps: entries, usage = {} } = (isReadable && parseJson(FILE, await readFile(this.path, 'utf8'))) || {};
      contents.usage = new Map(Object.entries(usage));
      for (const [name, stored] of Object.entries(entries ?? {})) {
        const history = HISTORY.safeParse(stored).data;
        if (history) histories.set(name, history);
      }
      if (entries && histories.size === Object.keys(entries).length) return contents;
      await copyFile(this.path, `${this.path}.damaged`);
      this.log.warn('%s', `${this.path} is damaged, or from a later release; it is set aside as ${this.path}.damaged`);
    } catch (error) {
      if (codeOf(error) !== 'ENOENT') this.log.warn('%s', `cannot read the history: ${messageOf(error)}`);
    }
    return contents;
  }

  /** Replaces the file whole, so that a crash leaves the old one. */
  write({ histories, usage }: Contents): Promise<void> {
    const apps = Object.fromEntries([...histories].map(([name, history]) => [name, storeHistory(history)]));
    this.writing = this.writing.then(async () => {
      try {
        await writeFile(`${this.path}.part`, JSON.stringify({ version: 1, apps, usage: Object.fromEntries(usage) }));
        await rename(`${this.path}.part`, this.path);
        this.hasFailed = false;
      } catch (error) {
        if (!this.hasFailed) this.log.warn('%s', `cannot keep the history: ${messageOf(error)}`);
        this.hasFailed = true;
      }
    });
    return this.writing;
  }
}
