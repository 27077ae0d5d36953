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
