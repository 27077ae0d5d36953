import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Figure, Scenario } from '../measure.js';
import { MAIN } from '../wakegate.js';

const SAY_PEAK = 'data:text/javascript,process.on("exit",()=>console.error("peak",process.resourceUsage().maxRSS))';

const repeated = (count: number, textOf: (index: number) => string): string =>
  Array.from({ length: count }, (_, index) => textOf(index)).join('');
const timeOf = (index: number): string => new Date(1.8e12 + index * 700).toISOString();
const objectsOf = (name: string): string => `---
{apiVersion: v1, kind: Service, metadata: {name: ${name}, annotations: {wakegate.dev/enabled: "true"}}, spec: {selector: {app: ${name}}, ports: [{port: 80}]}}
---
{apiVersion: apps/v1, kind: Deployment, metadata: {name: ${name}}, spec: {template: {metadata: {labels: {app: ${name}}}}}}
---
{apiVersion: networking.k8s.io/v1, kind: Ingress, metadata: {name: ${name}}, spec: {defaultBackend: {service: {name: ${name}, port: {number: 80}}}}}
`;

/** A name, a command, a usual count, and the file with that count. */
const ORDINARY: readonly [string, string, number, (count: number) => string][] = [
  [
    'apps in a settings file',
    'check',
    500,
    (count) => `apps:\n${repeated(count, (at) => `  a${at}: {command: x, hosts: a${at}.test}\n`)}`,
  ],
  ['apps in manifests', 'check', 200, (count) => repeated(count, (at) => objectsOf(`a${at}`))],
  [
    'rows of CSV',
    'simulate',
    100_000,
    (count) => `time,app\n${repeated(count, (at) => `${timeOf(at)},a${at % 10}\n`)}`,
  ],
  [
    'lines of JSON',
    'simulate',
    100_000,
    (count) => repeated(count, (at) => `{"time":"${timeOf(at)}","host":"a${at % 10}","method":"GET","path":"/"}\n`),
  ],
];
const EXCESSIVE: readonly [string, string, () => string][] = [
  ['4.8 MB of [', 'check', () => '['.repeat(4_800_000)],
  ['a list of 4.8 MB', 'check', () => `a: [${'1,'.repeat(2_400_000)}]`],
  ['a mapping of 4.8 MB', 'check', () => repeated(480_000, (at) => `${at}: 1\n`)],
  ['settings of 50 MB', 'check', () => '#'.repeat(50e6)],
  ['a line of 50 MB', 'simulate', () => 'x'.repeat(50e6)],
  ['deeply nested JSON', 'simulate', () => `{"a":${'['.repeat(4_800_000)}`],
];

function read(file: string, command: string, text: string, expectedCode: number): { seconds: number; mb: number } {
  writeFileSync(file, text);
  const startedAt = performance.now();
  const { status, stderr } = spawnSync(process.execPath, ['--import', SAY_PEAK, MAIN, command, file], {
    encoding: 'utf8',
    maxBuffer: 1 << 26,
    timeout: 300_000,
  });
  if (status !== expectedCode) throw new Error(`${command} ended with ${status}: ${stderr.slice(0, 300)}`);
  return {
    seconds: (performance.now() - startedAt) / 1000,
    mb: (Number(/^peak (\d+)/m.exec(stderr)?.[1]) * 1024) / 1e6,
  };
}

export const files: Scenario = {
  name: 'files',
  async run() {
    const folder = mkdtempSync(join(tmpdir(), 'wakegate-bench-'));
    const file = join(folder, 'input');
    const figuresOf = (name: string, used: ReturnType<typeof read>, most?: ReturnType<typeof read>): Figure[] => [
      { name, value: used.seconds, unit: 's', atMost: most?.seconds },
      { name, value: used.mb, unit: 'MB', atMost: most?.mb },
    ];
    try {
      return [
        ...ORDINARY.flatMap(([name, command, count, textOf]) => {
          const usual = read(file, command, textOf(count), 0);
          const tenfold = { seconds: 10 * usual.seconds, mb: 10 * usual.mb };
          return [
            ...figuresOf(`${count} ${name}`, usual),
            ...figuresOf(`${10 * count} ${name}`, read(file, command, textOf(10 * count), 0), tenfold),
          ];
        }),
        ...EXCESSIVE.flatMap(([name, command, textOf]) =>
          figuresOf(`refusing ${name}`, read(file, command, textOf(), 1), { seconds: 2, mb: 200 }),
        ),
      ];
    } finally {
      rmSync(folder, { recursive: true });
    }
  },
};
