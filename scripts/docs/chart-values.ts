import { isMap, isScalar, type Node, parseDocument, type YAMLMap } from 'yaml';
import { code, type Sections, table } from './markdown.js';

const AS_FOR_PROXY = 'As for the proxy.';
const LONGEST_DEFAULT = 100;

export function chartSections(valuesFile: string): Sections {
  const { contents } = parseDocument(valuesFile);
  if (!isMap(contents)) throw new Error('values.yaml is not a map');
  const rows = rowsOf(contents, '');
  const alike = rows.filter(([, , meaning]) => meaning === AS_FOR_PROXY);
  const own = table(
    ['Value', 'Default', 'Meaning'],
    rows.filter((row) => !alike.includes(row)),
  );
  return { values: `${own}\n\nThese work as for the proxy: ${alike.map(([path]) => path).join(', ')}.` };
}

/** A key with a comment is a value. One without is a section. */
function rowsOf(map: YAMLMap<unknown, Node | null>, prefix: string): string[][] {
  return map.items.flatMap(({ key, value }, index) => {
    // The parser gives the comment above a map's first key to the map.
    const comment = (index === 0 && map.commentBefore) || (isScalar(key) && key.commentBefore);
    const path = `${prefix}${key}`;
    const written = JSON.stringify(value);
    const shown = written.length > LONGEST_DEFAULT ? 'See `values.yaml`' : code(written);
    if (comment) return [[code(path), shown, comment.replaceAll('\n', '').trim()]];
    if (!isMap<unknown, Node | null>(value)) throw new Error(`the chart value ${path} has no comment`);
    return rowsOf(value, `${path}.`);
  });
}
