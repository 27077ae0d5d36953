import { type KubeObject, keyOf } from './objects.js';

export type Lookup<T> = (indexKey: string) => T[];
type Listener<T> = (now: T | undefined, before: T | undefined) => void;

/** Objects by `namespace/name`, with indexes. */
export class Store<T extends KubeObject> {
  private readonly objects = new Map<string, T>();
  private readonly indexers: Listener<T>[] = [];
  private readonly listeners: Listener<T>[] = [];

  /** A listener that fails must not keep a change from the others, nor end a watch. Without `onFault` it does. */
  constructor(private readonly onFault?: (error: unknown, key: string) => void) {}

  get size(): number {
    return this.objects.size;
  }

  get(key: string): T | undefined {
    return this.objects.get(key);
  }

  values(): T[] {
    return [...this.objects.values()];
  }

  /** Indexes are up to date by the time a listener is called. */
  onChange(listener: Listener<T>): void {
    this.listeners.push(listener);
  }

  index(keysOf: (object: T) => readonly string[]): Lookup<T> {
    const buckets = new Map<string, Set<T>>();
    const indexer: Listener<T> = (now, before) => {
      for (const key of before ? keysOf(before) : []) {
        if (before && buckets.get(key)?.delete(before) && buckets.get(key)?.size === 0) buckets.delete(key);
      }
      if (now) for (const key of keysOf(now)) buckets.set(key, (buckets.get(key) ?? new Set<T>()).add(now));
    };
    for (const object of this.objects.values()) indexer(object, undefined);
    this.indexers.push(indexer);
    return (key) => [...(buckets.get(key) ?? [])];
  }

  set(object: T): void {
    this.change(keyOf(object.metadata), object);
  }

  delete(key: string): void {
    if (this.objects.has(key)) this.change(key, undefined);
  }

  private change(key: string, now: T | undefined): void {
    const before = this.objects.get(key);
    if (now) this.objects.set(key, now);
    else this.objects.delete(key);
    for (const listener of [...this.indexers, ...this.listeners]) {
      try {
        listener(now, before);
      } catch (error) {
        if (!this.onFault) throw error;
        this.onFault(error, key);
      }
    }
  }
}
