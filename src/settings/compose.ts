import { isOptedIn, LABEL_PREFIX, readLabelledApps } from './labels.js';
import type { FileProblem } from './problem.js';
import type { SourceNode } from './yaml-source.js';

interface Label {
  readonly key: string;
  readonly value: string;
  readonly line: number;
}

export function isComposeFile([root]: readonly SourceNode[]): boolean {
  return root?.entries?.has('services') === true && !root.entries.has('apps') && !root.entries.has('kind');
}

/** Reads the labels of a Compose file's services as `wakegate run --docker` would read their containers'. */
export function checkCompose([root]: readonly SourceNode[]): { services: number; problems: FileProblem[] } {
  const all = [...(root?.entries?.get('services')?.value.entries ?? [])].map(([name, { line, value }]) => {
    const written = labelsIn(value.entries?.get('labels')?.value);
    // What a variable with no default holds is not known here.
    const known = written.filter((label) => !/\$[{\w]/.test(label.value.replaceAll('$$', '')));
    const labels = Object.fromEntries(known.map((label) => [label.key, label.value.replaceAll('$$', '$')]));
    if (written.length > 0) labels[`${LABEL_PREFIX}enabled`] ??= 'true';
    const containerName = value.entries?.get('container_name')?.value.text ?? name;
    return { name, containerName, project: undefined, labels, line, written };
  });
  const optedIn = all.filter(({ labels }) => isOptedIn(labels));
  const problems = readLabelledApps(optedIn, new Set()).problems.map(({ key = '', cause }): FileProblem => {
    const [, name = key.replace('container ', ''), setting] = /^apps\.(.*)\.([^.]*)$/.exec(key) ?? [];
    const service = optedIn.find((one) => one.name === name);
    const label = setting === undefined ? '' : `.labels.${LABEL_PREFIX}${setting}`;
    const { line = 1 } = service?.written.find((one) => one.key === LABEL_PREFIX + setting) ?? service ?? {};
    return { line, key: `services.${name}${label}`, cause };
  });
  return { services: optedIn.length, problems };
}

/** Ours, from a map or a list of `key=value`. A variable stands for its default. */
function labelsIn(node: SourceNode | undefined): Label[] {
  const listed = (node?.items ?? []).map(({ text = '', line }): Label => {
    const [key = '', value = ''] = text.split(/=(.*)/s);
    return { key, value, line };
  });
  const mapped = [...(node?.entries ?? [])].map(([key, { value, line }]) => ({ key, value: value.text ?? '', line }));
  return [...listed, ...mapped]
    .filter(({ key }) => key.startsWith(LABEL_PREFIX))
    .map((label) => ({ ...label, value: label.value.replace(/(?<!\$)\$\{\w+:?-([^${}]*)\}/g, '$1') }));
}
