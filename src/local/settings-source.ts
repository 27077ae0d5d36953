import { existsSync } from 'node:fs';
import { isDeepStrictEqual } from 'node:util';
import { type LabelledApp, readLabelledApps } from '../settings/labels.js';
import type { FileProblem } from '../settings/problem.js';
import { DEFAULT_FILE, parseSettingsFile, type SettingsFile } from '../settings/settings-file.js';
import { readTextFile } from '../settings/text-file.js';
import type { Address } from '../support/address.js';
import type { Containers } from './containers/containers.js';
import { LabelledContainers } from './containers/labelled.js';
import { SettingsReader } from './settings-reader.js';

const NO_FILE = 'apps: {}';

export interface SourceOptions {
  readonly config?: string;
  readonly docker?: boolean;
  readonly listen?: Address;
  readonly admin?: Address;
}

/** What is to run: the settings file, the flags over it, and with `--docker` the containers' labels. */
export class SettingsSource {
  /** The last that could be read as a whole. */
  private file = parseSettingsFile(NO_FILE);
  private readonly reader = new SettingsReader();
  private hadFile = false;
  private readonly labelled: LabelledContainers | undefined;
  private lastLabelled: readonly LabelledApp[] = [];

  constructor(
    private readonly options: SourceOptions,
    private readonly containers: Containers,
  ) {
    if (options.docker) this.labelled = new LabelledContainers(containers.inventory);
  }

  async readFile(): Promise<SettingsFile> {
    const { config, docker, listen, admin } = this.options;
    this.hadFile ||= !docker || config !== undefined || existsSync(DEFAULT_FILE);
    const read = await this.reader.read(this.hadFile ? await readTextFile(config ?? DEFAULT_FILE) : NO_FILE);
    if (!read.server) return read;
    const server = { ...read.server, listen: listen ?? read.server.listen, admin: admin ?? read.server.admin };
    const problemAt: SettingsFile['problemAt'] = (path, cause) =>
      this.hadFile ? read.problemAt(path, cause) : { key: `--${path.join('.')}`, cause };
    this.file = { ...read, server, problemAt };
    if (docker) await this.containers.open();
    return this.file;
  }

  haveLabelsChanged(): boolean {
    return !isDeepStrictEqual(this.listLabelled(), this.lastLabelled);
  }

  /** A problem that is later placed at a labelled app has no line. */
  wanted(): { wanted: SettingsFile; labelProblems: readonly FileProblem[] } {
    const { file } = this;
    this.lastLabelled = this.listLabelled();
    const { apps, problems } = readLabelledApps(this.lastLabelled, new Set(file.apps.keys()));
    const wanted: SettingsFile = {
      server: file.server,
      apps: new Map([...file.apps, ...apps]),
      problems: [...file.problems, ...problems],
      problemAt: (path, cause) =>
        apps.has(path[1] ?? '') ? { key: path.join('.'), cause } : file.problemAt(path, cause),
    };
    return { wanted, labelProblems: problems };
  }

  private listLabelled(): LabelledApp[] {
    if (!this.labelled) return [];
    const taken = [...this.file.apps.values()].flatMap((settings) => settings?.container ?? []);
    return this.labelled.list(taken, performance.now());
  }
}
