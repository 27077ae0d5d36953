import type { FieldOwner, Metadata } from './objects.js';

/** The API server takes this from our User-Agent. */
export const OUR_MANAGER = 'wakegate';

const PLACEHOLDER = {
  manager: 'wakegate-placeholder',
  fieldsV1: { 'f:metadata': { 'f:annotations': { 'f:wakegate.dev/wired': {} } } },
};

/** Whether we are listed as an owner of fields, which makes a server-side apply of other values fail. */
export function isClaimed({ managedFields = [] }: Metadata): boolean {
  return managedFields.some(isOurs);
}

/** The owners without us. Those that have not written since `before` get back the fields that our write took. */
export function withoutOurClaim(now: readonly FieldOwner[], before: readonly FieldOwner[] = []): FieldOwner[] {
  const owners = new Map(before.map((owner) => [identityOf(owner), owner]));
  for (const owner of now) {
    const earlier = owners.get(identityOf(owner));
    const fieldsV1 = earlier && earlier.time === owner.time ? union(earlier.fieldsV1, owner.fieldsV1) : owner.fieldsV1;
    owners.set(identityOf(owner), { ...owner, fieldsV1 });
  }
  const others = [...owners.values()].filter((owner) => !isOurs(owner));
  // With no owner at all, the next apply would conflict on every field. So one stays, which owns nothing of the user's.
  return others.length > 0 ? others : now.slice(0, 1).map((owner) => ({ ...owner, ...PLACEHOLDER }));
}

/** Who last changed the object's spec, other than we. */
export function lastEditorOf({ managedFields = [] }: Metadata): string | undefined {
  const editors = managedFields.filter((owner) => !isOurs(owner) && !owner.subresource && owner.fieldsV1?.['f:spec']);
  return editors.toSorted((a, b) => (a.time ?? '').localeCompare(b.time ?? '')).at(-1)?.manager;
}

/** Who last wrote a workload's `replicas`, unless we did. */
export function replicasOwnerOf({ managedFields = [] }: Metadata): string | undefined {
  const owners = managedFields.filter(ownsReplicas);
  return owners.some(isOurs) ? undefined : owners.find(({ manager }) => manager !== PLACEHOLDER.manager)?.manager;
}

/** The owners with a placeholder for `replicas`, or nothing if that field has an owner or no field has. */
export function withReplicasOwner({ managedFields = [] }: Metadata): FieldOwner[] | undefined {
  const [first] = managedFields;
  if (!first || managedFields.some(ownsReplicas)) return undefined;
  const { manager } = PLACEHOLDER;
  const fieldsV1 = { 'f:spec': { 'f:replicas': {} } };
  const others = managedFields.filter((owner) => owner.manager !== manager);
  return [...others, { manager, operation: 'Update', apiVersion: first.apiVersion, fieldsType: 'FieldsV1', fieldsV1 }];
}

function ownsReplicas({ fieldsV1 }: FieldOwner): boolean {
  return fieldsV1?.['f:spec']?.['f:replicas'] !== undefined;
}

function isOurs({ manager }: FieldOwner): boolean {
  return manager === OUR_MANAGER;
}

function identityOf({ manager, operation, apiVersion, subresource }: FieldOwner): string {
  return JSON.stringify([manager, operation, apiVersion, subresource]);
}

function union(
  one: FieldOwner['fieldsV1'] = {},
  other: FieldOwner['fieldsV1'] = {},
): NonNullable<FieldOwner['fieldsV1']> {
  return Object.fromEntries(Object.keys({ ...one, ...other }).map((key) => [key, union(one[key], other[key])]));
}
