import {
  ANNOTATION_PREFIX,
  isSettingKey,
  passedOn,
  readAnnotations,
  readService,
  SETTING_KEYS,
  type ServiceShape,
  UNINHERITED,
  UNINHERITED_KEYS,
} from './cluster-settings.js';
import { idlePath } from './network-values.js';
import type { FileProblem } from './problem.js';
import { foldWord } from './suggest.js';
import { boolean } from './values.js';
import { describeUnknownKind, isSameKind, parseWorkload } from './workload-names.js';
import type { SourceEntry, SourceNode } from './yaml-source.js';

export interface ManifestCheck {
  /** Those with annotations of ours. */
  readonly services: number;
  readonly namespaces: number;
  readonly problems: readonly FileProblem[];
}

export interface WorkloadKind {
  readonly kind: string;
  /** The annotation by which one joins its Namespace's sleep, if it must ask. */
  readonly optInKey: string | undefined;
  readonly hasPods: boolean;
}

// What Kubernetes' YAML reader takes for a boolean or a number, neither of which an annotation may be.
const NOT_A_STRING = /^(?:y|n|yes|no|on|off|true|false|[+-]?(?:\d[\d_]*\.?\d*|\.\d+)(?:e[+-]?\d+)?|0x[\da-f]+)$/i;

const ON_CRON_JOB = 'this annotation belongs on a CronJob, or on its Namespace';

export function isManifest(document: SourceNode): boolean {
  return document.entries?.has('kind') === true || document.entries?.has('apiVersion') === true;
}

export function checkManifests(documents: readonly SourceNode[], kinds: readonly WorkloadKind[]): ManifestCheck {
  const objects = documents.flatMap((document) => child(document, 'items')?.items ?? [document]);
  const annotated = objects.filter((object) => isService(object) && ownEntries(child(object, 'metadata')).size > 0);
  const namespaces = objects.filter((object) => isNamespace(object) && ownEntries(child(object, 'metadata')).size > 0);
  const byName = new Map(namespaces.toReversed().map((one) => [child(one, 'metadata', 'name')?.text, one]));
  const defaultsFor = (service: SourceNode): Map<string, string> => {
    const name = child(service, 'metadata', 'namespace')?.text;
    const own = name === undefined ? namespaces[0] : byName.get(name);
    return passedOn([...ownEntries(child(own, 'metadata'))].map(([key, { value }]) => [key, value.text ?? '']));
  };
  const problems = [
    ...objects.flatMap((one) => misplaced(one, kinds)),
    ...[...namespaces, ...annotated].flatMap((one) => unknownKinds(one, kinds)),
    ...namespaces.flatMap((one) => checkAnnotations(one, new Map())),
    ...annotated.flatMap((one) => checkAnnotations(one, defaultsFor(one))),
  ];
  return { services: annotated.length, namespaces: namespaces.length, problems };
}

function child(node: SourceNode | undefined, ...path: string[]): SourceNode | undefined {
  return path.reduce((at, key) => at?.entries?.get(key)?.value, node);
}

function isService(object: SourceNode): boolean {
  return child(object, 'kind')?.text === 'Service';
}

function isNamespace(object: SourceNode): boolean {
  return child(object, 'kind')?.text === 'Namespace';
}

function ownEntries(metadata: SourceNode | undefined, section = 'annotations'): Map<string, SourceEntry> {
  const own = [...(child(metadata, section)?.entries ?? [])]
    .filter(([key]) => isSettingKey(key))
    .map(([key, entry]): [string, SourceEntry] => [key.slice(ANNOTATION_PREFIX.length), entry]);
  return new Map(own);
}

function unknownKinds(object: SourceNode, kinds: readonly WorkloadKind[]): FileProblem[] {
  return [...ownEntries(child(object, 'metadata'))].flatMap(([key, { line, value }]) => {
    const known = kinds.filter(({ hasPods }) => hasPods || key !== 'workload').map(({ kind }) => kind);
    const written = ['workload', 'wake-with'].includes(key) ? (value.text ?? '').split(/[\s,]+/) : [];
    const kind = written
      .map((one) => parseWorkload(one)?.kind)
      .find((one) => one !== undefined && !known.some((other) => isSameKind(one, other)));
    if (kind === undefined) return [];
    const cause = `${describeUnknownKind(kind, known)}; any other needs --workload-kinds`;
    return [{ line, key: ANNOTATION_PREFIX + key, cause }];
  });
}

function misplaced(object: SourceNode, kinds: readonly WorkloadKind[]): FileProblem[] {
  const metadata = child(object, 'metadata');
  const problems: FileProblem[] = [];
  const template = child(object, 'spec', 'template', 'metadata');
  // A workload may keep itself out of its Namespace's sleep, say whether its data may be lost, and have an idle-path.
  const kind = child(object, 'kind')?.text;
  const choices = ['discard-data', ...kinds.flatMap((one) => (one.kind === kind && one.optInKey) || [])];
  const own = [...ownEntries(metadata)].filter(
    ([key, { value }]) =>
      ![...choices, 'idle-path'].includes(key) && (key !== 'enabled' || boolean.safeParse(value.text).data !== false),
  );
  const idle = isService(object) || isNamespace(object) ? undefined : ownEntries(metadata).get('idle-path');
  const badPath = idle && idlePath.safeParse(idle.value.text).error?.issues[0]?.message;
  if (badPath) problems.push({ line: idle.line, key: `${ANNOTATION_PREFIX}idle-path`, cause: badPath });
  for (const key of isService(object) || isNamespace(object) ? [] : choices) {
    const choice = ownEntries(metadata).get(key);
    if (choice && !(choice.value.isQuoted && boolean.safeParse(choice.value.text).success))
      problems.push({
        line: choice.line,
        key: ANNOTATION_PREFIX + key,
        cause: 'expected "true" or "false", in quotes',
      });
  }
  const suspends = isService(object) ? ownEntries(metadata).get('suspend-while-asleep') : undefined;
  if (suspends)
    problems.push({ line: suspends.line, key: `${ANNOTATION_PREFIX}suspend-while-asleep`, cause: ON_CRON_JOB });
  for (const [key, { line }] of isService(object) || isNamespace(object) ? [] : [...own, ...ownEntries(template)]) {
    problems.push({
      line,
      key: ANNOTATION_PREFIX + key,
      cause: key === 'suspend-while-asleep' ? ON_CRON_JOB : 'this annotation belongs on the Service',
    });
  }
  for (const [key, { line }] of ownEntries(metadata, 'labels')) {
    if (SETTING_KEYS.includes(key))
      problems.push({ line, key: ANNOTATION_PREFIX + key, cause: 'this must be an annotation, not a label' });
  }
  const rightPlaces = ['annotations', 'labels']
    .map((section) => child(metadata, section))
    .filter((node) => node?.entries);
  if (isService(object) || isNamespace(object)) problems.push(...strays(object, new Set(rightPlaces)));
  for (const [key, { line }] of child(metadata, 'annotations')?.entries ?? []) {
    const isNearMiss = !key.startsWith(ANNOTATION_PREFIX) && foldWord(key).startsWith('wakegate');
    if (isNearMiss) problems.push({ line, key, cause: `our annotations start with ${ANNOTATION_PREFIX}` });
  }
  return problems;
}

/** Our keys anywhere but in the nodes that are `seen`, as a slip in the indentation leaves them. */
function strays(node: SourceNode, seen: Set<SourceNode | undefined>): FileProblem[] {
  if (seen.has(node)) return [];
  seen.add(node);
  const stray = (text: string, line: number): FileProblem[] => {
    const [key = ''] = text.split(/[\s:=]/, 1);
    const isOurs = key.startsWith(ANNOTATION_PREFIX) && SETTING_KEYS.includes(key.slice(ANNOTATION_PREFIX.length));
    return isOurs
      ? [{ line, key, cause: 'this must be a key directly under metadata.annotations; check the indentation' }]
      : [];
  };
  return [
    ...stray(node.text ?? '', node.line),
    ...(node.items ?? []).flatMap((item) => strays(item, seen)),
    ...[...(node.entries ?? [])].flatMap(([key, { line, value }]) => [...stray(key, line), ...strays(value, seen)]),
  ];
}

/** Of a Service or a Namespace. */
function checkAnnotations(service: SourceNode, defaults: ReadonlyMap<string, string>): FileProblem[] {
  const entries = ownEntries(child(service, 'metadata'));
  const problems: FileProblem[] = [];
  const report = (key: string, cause: string): void => {
    const line = (entries.get(key) ?? [...entries.values()][0])?.line;
    problems.push({ line, key: ANNOTATION_PREFIX + key, cause });
  };
  for (const key of isNamespace(service) ? UNINHERITED_KEYS : []) if (entries.has(key)) report(key, UNINHERITED);
  const spec = child(service, 'spec');
  // A patch for Kustomize or kubectl leaves out what its base has.
  const isPatch = !['ports', 'externalName', 'clusterIP'].some((key) => child(spec, key));
  const written = new Map(defaults);
  for (const [key, { value }] of entries) {
    // By a null, a patch removes the annotation.
    if (isPatch && value.text === '' && !value.isQuoted) continue;
    if (value.text === undefined) report(key, 'an annotation must be text; write a list with commas');
    else written.set(key, value.text);
    if (!value.isQuoted && NOT_A_STRING.test(value.text ?? '')) {
      report(key, `an annotation must be text, so write it in quotes: "${value.text}"`);
    }
  }
  if (!entries.has('enabled') && !defaults.has('enabled') && !isPatch)
    report('enabled', 'this is missing, so the other annotations do nothing, unless its Namespace has it');
  const isTakenOver = child(service, 'metadata', 'annotations', `${ANNOTATION_PREFIX}selector`) !== undefined;
  const { validationErrors = [] } = isPatch
    ? readAnnotations(written)
    : readService(written, shapeOf(spec, isTakenOver));
  for (const { key, cause } of validationErrors) if (entries.has(key) || !defaults.has(key)) report(key, cause);
  return problems;
}

function shapeOf(spec: SourceNode | undefined, isTakenOver: boolean): ServiceShape {
  const selector = [...(child(spec, 'selector')?.entries ?? [])].map(([key, { value }]) => [key, value.text ?? '']);
  return {
    type: child(spec, 'type')?.text,
    // One that is exported while it is taken over has its selector in our mark.
    selector: isTakenOver ? { taken: 'over' } : Object.fromEntries(selector),
    ports: child(spec, 'ports')?.items?.map((port) => ({
      name: child(port, 'name')?.text,
      port: Number(child(port, 'port')?.text),
      protocol: child(port, 'protocol')?.text,
    })),
  };
}
