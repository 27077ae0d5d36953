import { z } from 'zod';
import type { WorkloadKind } from '../../settings/manifests.js';
import { KIND_DEFINITION, type KindDefinition } from '../../settings/workload-kinds.js';
import { BUILT_IN_KINDS, OBJECT_NAME } from '../../settings/workload-names.js';
import type { Adapter } from './adapter.js';
import { DEPLOYMENT, ROLLOUT, STATEFUL_SET } from './apps.js';
import { CLOUDNATIVE_PG } from './cloudnative-pg.js';
import { CRON_JOB } from './cron-job.js';
import { customAdapter } from './custom.js';

const BUILT_IN = [DEPLOYMENT, STATEFUL_SET, ROLLOUT, CRON_JOB, CLOUDNATIVE_PG];

/** It carries the definition of a kind that is not built in, since a proxy or a command has nothing else to go by. */
export const WORKLOAD_REF = z
  .object({ kind: z.string(), name: z.string().regex(OBJECT_NAME), definition: KIND_DEFINITION.optional() })
  .refine(({ kind, definition }) => (definition ? definition.kind === kind : BUILT_IN_KINDS.includes(kind)));

export type WorkloadRef = z.infer<typeof WORKLOAD_REF>;

export interface KindScope {
  /** Whether we may watch and suspend CronJobs and CloudNativePG's Clusters. */
  readonly suspends?: boolean;
  readonly workloadKinds?: readonly KindDefinition[];
}

export function adaptersFor({ suspends, workloadKinds = [] }: KindScope): Adapter[] {
  return [...BUILT_IN.filter(({ suspend }) => suspends || !suspend), ...workloadKinds.map(customAdapter)];
}

export function adapterOf({ kind, definition }: WorkloadRef): Adapter {
  const adapter = definition ? customAdapter(definition) : BUILT_IN.find(({ resource }) => resource.kind === kind);
  if (!adapter) throw new Error(`${kind} is no kind of workload`);
  return adapter;
}

export function refOf({ resource: { kind }, definition }: Adapter, name: string): WorkloadRef {
  return definition ? { kind, name, definition } : { kind, name };
}

/** The admission policy lets the controller patch only this field, so any other count is set through `/scale` alone. */
export function mayPatchReplicas({ field, suspend }: Adapter): boolean {
  return !suspend && field.join('.') === 'spec.replicas';
}

/** What is suspended has one replica or none, whatever the settings ask for. */
export function withinReach(workload: WorkloadRef | undefined, replicas: number): number {
  return workload && replicas > 1 && adapterOf(workload).suspend ? 1 : replicas;
}

/** What a check of annotations must know of each kind. */
export function kindsForChecks(workloadKinds: readonly KindDefinition[] = []): WorkloadKind[] {
  return adaptersFor({ suspends: true, workloadKinds }).map(({ resource, optIn, startsJobs }) => ({
    kind: resource.kind,
    optInKey: optIn?.key,
    hasPods: !startsJobs,
  }));
}
