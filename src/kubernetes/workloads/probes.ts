import { z } from 'zod';
import { isSidecar } from './requests.js';

/** As a record stores it. */
export const PROBE = z.object({
  /** Missing for plain HTTP. */
  protocol: z.string().optional(),
  port: z.number(),
  path: z.string(),
  headers: z.record(z.string(), z.string()),
  service: z.string().optional(),
  timeoutMs: z.number().optional(),
});

export type Probe = z.infer<typeof PROBE>;

interface RawProbe {
  readonly successThreshold?: number;
  readonly timeoutSeconds?: number;
  readonly tcpSocket?: { readonly port: number | string; readonly host?: string };
  readonly grpc?: { readonly port: number; readonly service?: string };
  readonly httpGet?: {
    readonly path?: string;
    readonly port: number | string;
    readonly host?: string;
    readonly scheme?: string;
    readonly httpHeaders?: readonly { readonly name: string; readonly value: string }[];
  };
}

interface Container {
  readonly restartPolicy?: string;
  readonly ports?: readonly { readonly name?: string; readonly containerPort: number }[];
  readonly readinessProbe?: RawProbe;
  readonly startupProbe?: RawProbe;
}

export interface ProbedPod {
  readonly containers?: readonly Container[];
  readonly initContainers?: readonly Container[];
  readonly readinessGates?: readonly unknown[];
}

/** How a pod can be found ready before the kubelet's next probe is due. */
export interface Readiness {
  /** Every probe that stands between it and readiness, or none if that cannot be judged from outside. */
  readonly probes: readonly Probe[];
  /** Whether the kubelet may be made to probe it more often. */
  readonly mayBePrompted: boolean;
  readonly hasTcpProbe: boolean;
}

export function readinessOf(pod: ProbedPod | undefined): Readiness {
  const sidecars = pod?.initContainers?.filter(isSidecar) ?? [];
  const containers = [...(pod?.containers ?? []), ...sidecars];
  const all = containers.flatMap((container) =>
    [container.startupProbe, container.readinessProbe].flatMap((raw) => (raw ? [{ raw, container }] : [])),
  );
  // Its owner wants to see it pass over some time, which quicker probes would shorten.
  const mustLast = all.some(({ raw }) => (raw.successThreshold ?? 1) > 1);
  const probes = all.map(({ raw, container }) => probeOf(raw, container));
  const isJudged = !mustLast && !pod?.readinessGates?.length;
  return {
    probes: isJudged && probes.every((probe) => probe !== undefined) ? probes : [],
    mayBePrompted: !mustLast && containers.some(({ readinessProbe }) => readinessProbe),
    hasTcpProbe: all.some(({ raw }) => raw.tcpSocket),
  };
}

/**
 * A database opens its port before it can serve, so a client that is let in at that moment gets an error. Its
 * `tcpSocket` probe therefore keeps the kubelet's pace, unless `early-ready` was asked for in so many words.
 */
export function recordedReadiness(
  { probes, mayBePrompted, hasTcpProbe }: Readiness,
  { isDataStore, isAskedFor }: { readonly isDataStore: boolean; readonly isAskedFor: boolean },
): { probes: Probe[]; extendedProbes?: Probe[]; mayBePrompted?: boolean } {
  if (hasTcpProbe && isDataStore && !isAskedFor) return { probes: [] };
  if (probes.length > 0 && probes.every(({ protocol }) => protocol === undefined)) return { probes: [...probes] };
  return {
    probes: [],
    extendedProbes: probes.length > 0 ? [...probes] : undefined,
    mayBePrompted: mayBePrompted || undefined,
  };
}

function probeOf({ httpGet, tcpSocket, grpc, timeoutSeconds = 1 }: RawProbe, container: Container): Probe | undefined {
  const named = (httpGet ?? tcpSocket ?? grpc)?.port;
  const port = container.ports?.find(({ name }) => name === named)?.containerPort ?? named;
  if (typeof port !== 'number' || httpGet?.host || tcpSocket?.host) return undefined;
  const common = { port, path: '/', headers: {}, timeoutMs: timeoutSeconds > 1 ? timeoutSeconds * 1000 : undefined };
  if (grpc) return { ...common, protocol: 'grpc', service: grpc.service };
  if (!httpGet) return { ...common, protocol: 'tcp' };
  const { path = '', scheme, httpHeaders = [] } = httpGet;
  const names = new Set(httpHeaders.map(({ name }) => name.toLowerCase()));
  // The record has one value for each name.
  if (names.size < httpHeaders.length) return undefined;
  return {
    ...common,
    protocol: scheme === 'HTTPS' ? 'https' : undefined,
    path: path.startsWith('/') ? path : `/${path}`,
    headers: Object.fromEntries(httpHeaders.map(({ name, value }) => [name, value])),
  };
}
