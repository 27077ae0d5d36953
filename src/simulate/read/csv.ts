export function delimiterOf(header: string): string {
  const bare = header.replace(/"[^"]*"/g, '');
  const [delimiter = ','] = [',', ';', '\t'].sort((a, b) => bare.split(b).length - bare.split(a).length);
  return delimiter;
}

export function cellsOf(line: string, delimiter: string): string[] {
  if (!line.includes('"')) return line.split(delimiter).map((cell) => cell.trim());
  const cell = new RegExp(` *(?:"((?:[^"]|"")*)" *|([^${delimiter}]*))${delimiter}`, 'gy');
  return [...(line + delimiter).matchAll(cell)].map(([, quoted, bare = '']) =>
    (quoted?.replaceAll('""', '"') ?? bare).trim(),
  );
}

const NUMBER =
  /^\+?(\d[\d.,'’ \u00a0\u202f]*?|[.,]\d+)(e[+-]?\d+)? ?(k|mil|m)? ?(?:req(?:uest)?s?|ops|[rq]p[sm]|c)?(?:\/(?:s|sec|m|min))?$/i;
const FACTORS: Readonly<Record<string, number>> = { k: 1e3, K: 1e3, M: 1e6, Mil: 1e6, m: 1e-3 };

export function isEmptyCell(cell: string): boolean {
  return /^(?:|-|nan|null|n\/a|undefined|no data)$/i.test(cell);
}

/** A figure as spreadsheets and Grafana show it: `1,200`, `1.200,5`, `1.2K req/s`. Semicolons go with decimal commas. */
export function parseFigure(cell: string, delimiter: string, isWhole = false): number | undefined {
  if (/^\d+$/.test(cell)) return Number(cell);
  const [, written, exponent = '', factor = ''] = (cell.length < 40 && NUMBER.exec(cell.normalize('NFKC'))) || [];
  if (written === undefined) return undefined;
  const digits = written.replace(/['’ \u00a0\u202f]/g, '');
  const [, mark, decimals] = /^[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*([.,]\d+)?$/.exec(digits) ?? [];
  const isUsualMark = mark === (delimiter === ';' ? '.' : ',');
  const isOnlyMark = digits.split(mark ?? '').length === 2 && !decimals;
  const isGrouped =
    mark !== undefined &&
    (!isOnlyMark || (!factor && !exponent && (isUsualMark || (isWhole && !digits.endsWith('000')))));
  const value = Number((isGrouped ? digits.replaceAll(mark, '') : digits).replace(',', '.') + exponent);
  return Number.isFinite(value) ? value * (FACTORS[factor] ?? 1) : undefined;
}
