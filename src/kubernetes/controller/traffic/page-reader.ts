import { LRUCache } from 'lru-cache';
import type { AppSettings } from '../../../settings/app-settings.js';
import { MOST_PAGE_BYTES, type OwnPages, ownPagesOf } from '../../../settings/pages.js';
import { OBJECT_NAME } from '../../../settings/workload-names.js';
import { messageOf } from '../../../support/errors.js';
import { printable, quote } from '../../../support/text.js';
import type { ApiClient } from '../../api/client.js';
import { KINDS, pathOf } from '../../api/kinds.js';
import type { ConfigMap } from '../../api/objects.js';

const PAGES_FRESH_MS = 60_000;
const RETRY_MS = 20_000;

/** Reads users' own pages out of their ConfigMaps. These are asked for by name, so that no other is ever seen. */
export class PageReader {
  private readonly recent = new LRUCache<string, Promise<ConfigMap>>({ ttl: PAGES_FRESH_MS / 2, ttlAutopurge: true });

  constructor(private readonly api: ApiClient) {}

  /** A page that cannot be read stays as it was. */
  async pagesOf(
    namespace: string,
    settings: AppSettings,
    before: OwnPages | undefined,
  ): Promise<{ pages: OwnPages | undefined; problems: string[]; dueInMs: number }> {
    let pages: OwnPages | undefined;
    const problems: string[] = [];
    for (const [kind, written] of ownPagesOf(settings)) {
      const html = await this.read(namespace, kind, written).catch((error) => {
        problems.push(printable(`cannot use the ${kind} page ${quote(written)}: ${messageOf(error)}`));
        return before?.[kind];
      });
      pages = { ...pages, [kind]: html };
    }
    return { pages, problems, dueInMs: problems.length > 0 ? RETRY_MS : pages ? PAGES_FRESH_MS : Infinity };
  }

  private async read(namespace: string, kind: keyof OwnPages, written: string): Promise<string> {
    const [name = '', named] = written.replace(/^(configmaps?|cm)\//i, '').split('/');
    if (!OBJECT_NAME.test(name)) throw new Error('expected NAME or NAME/KEY of a ConfigMap');
    const { data = {} } = await this.fetch(pathOf(KINDS.ConfigMap, namespace, name));
    // Whoever may annotate a Service must not be able to publish any key of any ConfigMap.
    const keys = Object.keys(data).filter((key) => key.endsWith('.html'));
    const key = named ?? (keys.length === 1 ? keys[0] : undefined) ?? `${kind}.html`;
    const html = keys.includes(key) ? data[key] : undefined;
    if (html === undefined)
      throw new Error(key.endsWith('.html') ? `it has no key ${key}` : 'its key must end in .html');
    if (Buffer.byteLength(html) > MOST_PAGE_BYTES) throw new Error(`it is larger than ${MOST_PAGE_BYTES / 1024} KiB`);
    return html;
  }

  private fetch(path: string): Promise<ConfigMap> {
    const known = this.recent.get(path);
    if (known) return known;
    const asked = this.api.call<ConfigMap>({ path });
    this.recent.set(path, asked);
    asked.catch(() => this.recent.set(path, asked, { ttl: RETRY_MS / 2 }));
    return asked;
  }
}
