import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { type LocalSettings, readLocalApp } from '../settings/local-settings.js';
import type { Reading } from '../settings/schema.js';
import { readSettingsSource, type SettingsFile, writtenIn } from '../settings/settings-file.js';
import { parseYaml, type SourceNode, type YamlSource } from '../settings/yaml-source.js';
import { Pause } from '../support/wait.js';
import { appsIn, fromParts } from './yaml-parts.js';

/** Parsing this much YAML takes about 20 ms. */
const LARGE_TEXT = 16 * 1024;

/** Reads the settings file without holding up requests, however many apps it has. */
export class SettingsReader {
  /** By what was written for an app. One that has not changed keeps the very same settings. */
  private known = new Map<string, Reading<LocalSettings>>();
  private isFirst = true;

  async read(text: string): Promise<SettingsFile> {
    const source = this.isFirst || text.length < LARGE_TEXT ? parseYaml(text) : await parseInThread(text);
    const [pause, known, readings] = [
      new Pause(),
      new Map<string, Reading<LocalSettings>>(),
      new Map<SourceNode, Reading<LocalSettings>>(),
    ];
    for (const { value } of appsIn(source)?.values() ?? []) {
      const written = writtenIn(value);
      const key = JSON.stringify([...written]);
      const reading = this.known.get(key) ?? readLocalApp(written);
      known.set(key, reading);
      readings.set(value, reading);
      await pause.ifDue();
    }
    [this.known, this.isFirst] = [known, false];
    const file = readSettingsSource(source, readings);
    await pause.ifDue();
    return file;
  }
}

async function parseInThread(text: string): Promise<YamlSource> {
  const [parts] = await once(new Worker(new URL('./yaml-worker.js', import.meta.url), { workerData: text }), 'message');
  return fromParts(parts);
}
