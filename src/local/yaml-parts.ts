import { deserialize, serialize } from 'node:v8';
import type { SourceEntry, YamlSource } from '../settings/yaml-source.js';
import { Pause } from '../support/wait.js';

/** A parsed settings file, on its way between threads. Taking it in as one value would block for as long as many requests take. */
export interface Parts {
  readonly rest: YamlSource;
  readonly apps: readonly Uint8Array[];
}

const APPS_A_PART = 100;

export function toParts(source: YamlSource): Parts {
  const entries = appsIn(source);
  const all = [...(entries ?? [])];
  entries?.clear();
  const apps: Uint8Array[] = [];
  for (let at = 0; at < all.length; at += APPS_A_PART) apps.push(serialize(all.slice(at, at + APPS_A_PART)));
  return { rest: source, apps };
}

export async function fromParts({ rest, apps }: Parts): Promise<YamlSource> {
  const pause = new Pause();
  for (const part of apps) {
    for (const [name, entry] of deserialize(part)) appsIn(rest)?.set(name, entry);
    await pause.ifDue();
  }
  return rest;
}

export function appsIn({ documents: [root] }: YamlSource): Map<string, SourceEntry> | undefined {
  const entries = root?.entries?.get('apps')?.value.entries;
  return entries instanceof Map ? entries : undefined;
}
