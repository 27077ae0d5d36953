import { z } from 'zod';
import { fromJson } from './values.js';
import { BUILT_IN_KINDS, isSameKind, KIND_NAME } from './workload-names.js';

// The chart's `workloadKinds`. Its values.schema.json and _kinds.tpl make the same checks at an install.

const ANNOTATIONS = 'metadata.annotations.';
/** Objects of these kinds are told apart from workloads by the kind's name alone. */
const RESERVED = [...BUILT_IN_KINDS, 'Service', 'Ingress', 'Pod', 'Job', 'ReplicaSet', 'DaemonSet'];

const PATH = z.string().regex(/^(spec|status)(\.[\w-]+)+$/, 'expected a path such as status.selector');
const SPEC_PATH = z.string().regex(/^spec(\.[\w-]+)+$/, 'expected a path such as spec.replicas');
const VALUE = z.union(
  [z.string().regex(/^[\w .:/-]*$/), z.int(), z.boolean()],
  'expected a word, a whole number or a boolean',
);

const SCALE = z.object({ field: SPEC_PATH });
const SUSPEND = z.object({
  field: z
    .string()
    .regex(/^(spec(\.[\w-]+)+|metadata\.annotations\.[\w./-]+)$/, 'expected spec.FIELD or metadata.annotations.KEY'),
  asleep: VALUE,
  /** Missing for a number that its owner chooses. A wake then restores that. */
  awake: VALUE.optional(),
});
const PODS = z.object({
  labels: z.record(z.string().regex(/^[\w./-]+$/), z.string().regex(/^([\w.-]|\$\(NAME\))+$/)).optional(),
  selector: PATH.optional(),
  template: SPEC_PATH.optional(),
});
const READY = z.object({ field: PATH, value: VALUE });

/** As it is stored, so a field of a later release is ignored. */
export const KIND_DEFINITION = z.object({
  apiVersion: z
    .string()
    .regex(/^[a-z0-9-]+(\.[a-z0-9-]+)+\/v[a-z0-9]+$/, 'expected GROUP/VERSION of a custom resource'),
  kind: z.string().regex(KIND_NAME, 'expected up to 32 letters and digits'),
  plural: z.string().regex(/^[a-z][a-z0-9-]*$/, 'expected the plural in lower case'),
  scale: SCALE.optional(),
  suspend: SUSPEND.optional(),
  pods: PODS,
  ready: READY.optional(),
  dataStore: z.boolean().optional(),
});

export type KindDefinition = z.infer<typeof KIND_DEFINITION>;
export type FieldValue = z.infer<typeof VALUE>;

const ENTRY = z
  .strictObject({
    ...KIND_DEFINITION.shape,
    enabled: z.boolean().optional(),
    scale: SCALE.strict().optional(),
    suspend: SUSPEND.strict().optional(),
    pods: PODS.strict(),
    ready: READY.strict().optional(),
  })
  .superRefine((entry, context) => {
    const mistake = mistakeIn(entry);
    if (mistake) context.addIssue(mistake);
  });

function mistakeIn({ kind, scale, suspend, pods }: KindDefinition): string | undefined {
  if (RESERVED.some((one) => isSameKind(one, kind))) return `the kind ${kind} has the name of one that is built in`;
  if (!scale === !suspend) return 'expected either scale or suspend';
  if (Object.keys(pods.labels ?? {}).length > 0 === (pods.selector !== undefined))
    return 'expected either pods.labels or pods.selector';
  if (pods.labels && !Object.values(pods.labels).join().includes('$(NAME)'))
    return 'pods.labels must hold $(NAME), or it would match the pods of other objects';
  if (!suspend) return undefined;
  const { field, asleep, awake = asleep === 0 ? 1 : undefined } = suspend;
  if (awake === undefined) return 'suspend.awake may be left out only if suspend.asleep is 0';
  if (awake === asleep || typeof awake !== typeof asleep)
    return 'suspend.asleep and suspend.awake must be two values of one type';
  return field.startsWith(ANNOTATIONS) && typeof asleep !== 'string'
    ? "an annotation's values must be text"
    : undefined;
}

/** Those that are enabled. */
export const workloadKinds = fromJson(
  z.record(z.string(), ENTRY.nullable()).transform((entries, context): KindDefinition[] => {
    const definitions: KindDefinition[] = [];
    for (const [key, entry] of Object.entries(entries)) {
      if (!entry || entry.enabled === false) continue;
      if (definitions.some(({ kind }) => isSameKind(kind, entry.kind)))
        context.addIssue({ code: 'custom', path: [key], message: `another entry has the kind ${entry.kind} too` });
      definitions.push(KIND_DEFINITION.parse(entry));
    }
    return definitions;
  }),
);

/** An annotation's key may have dots of its own. */
export function stepsOf(field: string): string[] {
  return field.startsWith(ANNOTATIONS)
    ? ['metadata', 'annotations', field.slice(ANNOTATIONS.length)]
    : field.split('.');
}
