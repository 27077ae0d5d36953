import { z } from 'zod';
import { ANNOTATION_PREFIX, readAnnotations, UNINHERITED, UNINHERITED_KEYS } from './cluster-settings.js';
import { LABEL_SELECTOR, matchesSelector } from './label-selector.js';
import { fromJson } from './values.js';

const SCALAR = z.union([z.string(), z.number(), z.boolean()], 'expected text, a number or a boolean').transform(String);

const SETTINGS = z.record(z.string(), SCALAR).transform((record, context) => {
  const withoutPrefix = (key: string): string =>
    key.startsWith(ANNOTATION_PREFIX) ? key.slice(ANNOTATION_PREFIX.length) : key;
  const written = new Map(Object.entries(record).map(([key, value]) => [withoutPrefix(key), value]));
  const uninherited = UNINHERITED_KEYS.filter((key) => written.has(key)).map((key) => ({ key, cause: UNINHERITED }));
  for (const { key, cause } of [...uninherited, ...(readAnnotations(written).validationErrors ?? [])])
    context.addIssue({ code: 'custom', path: [key], message: cause });
  return written;
});

const ENTRY = z
  .strictObject({
    names: z
      .array(z.string().regex(/^[a-z0-9*-]{1,63}$/, "expected a namespace's name, in which * stands for any text"))
      .optional(),
    // Plain labels stand for `matchLabels`, as in a Service.
    selector: z
      .union(
        [LABEL_SELECTOR, z.record(z.string(), SCALAR).transform((matchLabels) => ({ matchLabels }))],
        'expected a label selector',
      )
      .optional(),
    settings: SETTINGS,
  })
  .refine(({ names, selector }) => names ?? selector, 'expected names, a selector or both');

/** Annotations that the operator gives to Namespaces, by their names or labels. */
export const namespaceDefaults = fromJson(z.array(ENTRY));

export type NamespaceDefault = z.output<typeof ENTRY>;

/** Of the entries that match, a later one wins. Kubernetes' and Wakegate's own namespaces match only by their exact name. */
export function defaultsFor(
  entries: readonly NamespaceDefault[],
  { name, labels = {} }: { readonly name: string; readonly labels?: Readonly<Record<string, string>> },
  ownNamespace: string,
): Map<string, string> {
  const isSystem = name.startsWith('kube-') || name === ownNamespace;
  const matches = ({ names, selector = {} }: NamespaceDefault): boolean =>
    (isSystem ? names?.includes(name) === true : (names?.some((pattern) => fits(name, pattern)) ?? true)) &&
    matchesSelector(selector, labels);
  return new Map(entries.filter(matches).flatMap(({ settings }) => [...settings]));
}

function fits(name: string, pattern: string): boolean {
  return new RegExp(`^${pattern.replaceAll(/\*+/g, '.*')}$`).test(name);
}
