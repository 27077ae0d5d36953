import type { Labels } from './objects.js';

/** A value inside an object, and the JSON pointer to it. */
export interface Place {
  readonly pointer: string;
  readonly value: unknown;
}

export function rootOf(value: unknown): Place {
  return { pointer: '', value };
}

/** The places at a path, in which `*` stands for every item or key. A custom resource may hold anything. */
export function find(from: Place, path: string): Place[] {
  return path.split('/').reduce<Place[]>(
    (places, step) =>
      places.flatMap(({ pointer, value }) =>
        Object.entries(typeof value === 'object' && value !== null ? value : {})
          .filter(([key]) => step === '*' || step === key)
          .map(([key, inner]) => ({ pointer: `${pointer}/${escapePointer(key)}`, value: inner })),
      ),
    [from],
  );
}

export function textAt(from: Place, path: string): string | undefined {
  const value = find(from, path)[0]?.value;
  return typeof value === 'string' || typeof value === 'number' ? String(value) : undefined;
}

export function escapePointer(key: string): string {
  return key.replaceAll('~', '~0').replaceAll('/', '~1');
}

/** For keys that may have a slash in them, as an annotation's has. */
export function valueAt(object: unknown, steps: readonly string[]): unknown {
  return steps.reduce((inner, step) => Object.entries(inner ?? {}).find(([key]) => key === step)?.[1], object);
}

/** An object that has only this value, as for a merge patch. */
export function nested([step = '', ...rest]: readonly string[], value: unknown): Record<string, unknown> {
  return { [step]: rest.length > 0 ? nested(rest, value) : value };
}

/** The labels or the selector at this path. */
export function labelsAt(object: unknown, path: string): Labels {
  const entries = find(rootOf(object), path).flatMap(({ value }) => Object.entries(value ?? {}));
  return Object.fromEntries(entries.map(([key, value]) => [key, String(value)]));
}
