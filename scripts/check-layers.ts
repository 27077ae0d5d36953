// Fails if an import in src/ runs against this table. Biome finds cycles.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

/**
 * For each folder, its layers from the top. A layer may import only those below it, and names that share a layer do not
 * know each other. `*` is the folder's own files, with any subfolder that is not named.
 */
const LAYERS: Readonly<Record<string, string>> = {
  src: 'cli > local kubernetes simulate admin dashboard > status > proxy scaling > settings > support',
  'src/proxy': '* > listen > outcome.js > route > hold > forward > message > share',
  'src/local': '* > processes containers groups > replicas',
  'src/kubernetes': 'plan > check > controller serving > interception > routes > * > api',
  'src/kubernetes/controller': '* > detach > traffic > workload > load > cluster',
};
/** `scaling` does no I/O, and `dashboard` runs in a browser. */
const FORBIDDEN: Readonly<Record<string, RegExp>> = { 'src/scaling/': /^node:/, 'src/dashboard/': /^(node:|\.\.)/ };

function faultOf(file: string, specifier: string): string | undefined {
  if (Object.entries(FORBIDDEN).some(([folder, pattern]) => file.startsWith(folder) && pattern.test(specifier)))
    return 'this folder may not use it';
  if (!specifier.startsWith('.')) return undefined;
  const [from, to] = [file.replace(/\.ts$/, '.js').split('/'), join(dirname(file), specifier).split('/')];
  const depth = from.findIndex((name, index) => name !== to[index]);
  const entered = to.slice(depth, -1).map((_, index) => to.slice(0, depth + index + 1).join('/'));
  const guarded = entered.find((folder) => existsSync(`${folder}/index.ts`));
  if (guarded && to.join('/') !== `${guarded}/index.js`) return `use ${guarded}/index.js`;
  const table = LAYERS[from.slice(0, depth).join('/')];
  const layers = table?.split(' > ').map((layer) => layer.split(' ')) ?? [];
  const [importer, imported] = [from[depth], to[depth]].map((name) => layers.flat().find((one) => one === name) ?? '*');
  const levelOf = (name = ''): number => layers.findIndex((layer) => layer.includes(name));
  const isAllowed = importer === imported || (levelOf(importer) >= 0 && levelOf(importer) < levelOf(imported));
  return isAllowed ? undefined : `imports run one way: ${table}`;
}

for (const name of readdirSync('src', { recursive: true, encoding: 'utf8' }).filter((one) => one.endsWith('.ts'))) {
  const file = `src/${name}`;
  for (const [, specifier = ''] of readFileSync(file, 'utf8').matchAll(/(?:from |import[ (])'([^']+)'/g)) {
    const fault = faultOf(file, specifier);
    if (!fault) continue;
    console.error(`${file}: ${specifier}: ${fault}`);
    process.exitCode = 1;
  }
}
