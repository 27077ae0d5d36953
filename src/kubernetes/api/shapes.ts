import { z } from 'zod';
import type { KubeObject } from './objects.js';

// The API server checks the types of its own kinds, but a custom resource's definition may allow anything. These are the
// fields of such resources that are used as they are. All others are read by paths, which take any value.

/** A file has text for every scalar. */
const NUMBER = z.union([z.number(), z.string().regex(/^\d+$/)]);
const TEXT = z.string();
const LABELS = z.record(z.string(), TEXT);
const PORT = z.union([z.number(), TEXT]);

/** Go writes null for what is not set. */
function some(shape: Readonly<Record<string, z.ZodType>>): z.ZodType {
  return z.object(Object.fromEntries(Object.entries(shape).map(([key, type]) => [key, type.nullish()])));
}

const PROBE = some({
  timeoutSeconds: NUMBER,
  successThreshold: NUMBER,
  grpc: some({ port: NUMBER, service: TEXT }),
  httpGet: some({ port: PORT, path: TEXT, httpHeaders: z.array(z.object({ name: TEXT, value: TEXT })) }),
});
const CONTAINERS = z.array(
  some({ ports: z.array(some({ name: TEXT, containerPort: NUMBER })), readinessProbe: PROBE, startupProbe: PROBE }),
);
const TARGET = some({ kind: TEXT, name: TEXT });

const WORKLOAD = some({
  spec: some({
    replicas: NUMBER,
    progressDeadlineSeconds: NUMBER,
    workloadRef: TARGET,
    selector: some({ matchLabels: LABELS }),
    template: some({
      metadata: some({ labels: LABELS }),
      spec: some({ containers: CONTAINERS, initContainers: CONTAINERS, terminationGracePeriodSeconds: NUMBER }),
    }),
  }),
  status: some({
    replicas: NUMBER,
    readyReplicas: NUMBER,
    updatedReplicas: NUMBER,
    conditions: z.array(some({ message: TEXT })),
  }),
});

const SHAPES: Readonly<Record<string, z.ZodType>> = {
  Rollout: WORKLOAD,
  ScaledObject: some({
    spec: some({ scaleTargetRef: TARGET, minReplicas: NUMBER, minReplicaCount: NUMBER, idleReplicaCount: NUMBER }),
  }),
};

/** Throws if a field has the wrong type. */
export function checkShape(kind: string, object: KubeObject): void {
  check(SHAPES[kind], object);
}

/** The same for the parts of an operator's resource that are read as those of a Deployment. */
export function checkWorkloadShape<T>(parts: object): T {
  check(WORKLOAD, parts);
  // It is checked for all that is used as it is.
  return parts as T;
}

function check(shape: z.ZodType | undefined, object: object): void {
  const [issue] = shape?.safeParse(object).error?.issues ?? [];
  if (issue) throw new Error(`${issue.path.join('.')} has the wrong type`);
}
