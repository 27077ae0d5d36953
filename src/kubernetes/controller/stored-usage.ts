import { UsageKeeper } from '../../status/index.js';
import { Informer, sync } from '../api/informer.js';
import { KINDS } from '../api/kinds.js';
import { type ConfigMap, slim } from '../api/objects.js';
import type { Connection } from '../api/reflector.js';
import { SAVE_ANNOTATION } from '../names.js';
import { daysIn, USAGE_LABELS, USAGE_SELECTOR, usageName } from '../usage-days.js';

const LOOK_MS = 1000;

/** Keeps the figures for the report in ConfigMaps. Every controller adds them up, and the leader saves them. */
export class StoredUsage {
  readonly keeper: UsageKeeper;
  private readonly configMaps: Informer<ConfigMap>;

  constructor(
    connection: Connection,
    private readonly namespace: string,
    private readonly isLeading: () => boolean,
  ) {
    this.configMaps = new Informer<ConfigMap>(
      connection,
      { kind: KINDS.ConfigMap, labelSelector: USAGE_SELECTOR, trim: slim },
      [namespace],
    );
    this.keeper = new UsageKeeper(
      { days: () => daysIn(this.configMaps.values()), write: (date, text) => this.write(date, text) },
      connection.log,
    );
  }

  async start(): Promise<void> {
    await sync([this.configMaps]);
    this.keeper.follow();
    this.configMaps.onChange((now, before) => {
      if (now && now.data?.usage !== before?.data?.usage) this.keeper.follow();
      const asked = now?.metadata.annotations?.[SAVE_ANNOTATION];
      if (asked !== undefined && asked !== before?.metadata.annotations?.[SAVE_ANNOTATION]) void this.save();
    });
    setInterval(() => this.isLeading() && this.keeper.saveIfDue(), LOOK_MS).unref();
  }

  async save(): Promise<void> {
    if (this.isLeading()) await this.keeper.save();
  }

  private async write(date: string, text: string | undefined): Promise<void> {
    const id = { namespace: this.namespace, name: usageName(date) };
    const stored = this.configMaps.get(`${id.namespace}/${id.name}`)?.metadata;
    const data = { version: '1', usage: text };
    if (text === undefined) await this.configMaps.remove(stored ?? id);
    // A new leader whose watch is late must not overwrite its predecessor's last figures.
    else if (stored) await this.configMaps.patch(id, { metadata: { resourceVersion: stored.resourceVersion }, data });
    else {
      const object = { metadata: { ...id, labels: USAGE_LABELS }, data };
      await this.configMaps.create(object);
    }
  }
}
