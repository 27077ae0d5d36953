import { type IdlePath, idlePath } from '../../../settings/network-values.js';
import { askIdlePath, type Work } from '../../../support/idle-path.js';
import { printable } from '../../../support/text.js';
import type { RawPod } from '../../api/objects.js';
import type { Slices } from '../../pods.js';
import type { Blocker } from '../../workloads/blockers.js';
import { replicasOf } from '../../workloads/replicas.js';
import type { TrackedWorkload } from './tracked-workload.js';

const TIMEOUT_MS = 2000;

interface Check extends IdlePath {
  /** By a pod's uid, the port that a Service sends its traffic to. */
  readonly served?: ReadonlyMap<string, number | undefined>;
  readonly isTls?: boolean;
  readonly isHttp2?: boolean;
}

/** Asks each pod at every `idle-path` of the workload and its Services. A pod in which nothing runs has no work. */
export async function idleBlockers(
  { workload, members }: TrackedWorkload,
  pods: readonly RawPod[],
  slices: Slices,
): Promise<Blocker[]> {
  const own = workload.idlePath === undefined ? undefined : idlePath.safeParse(workload.idlePath);
  if (own?.error) return [blockerOf({ isReported: false, message: own.error.issues[0]?.message ?? '' })];
  const checks = members.flatMap(({ app, settings }): Check[] => {
    const path = settings.idlePath ?? own?.data;
    if (!path || path.port !== undefined) return path ? [path] : [];
    const [port] = app.ports;
    const served = new Map(replicasOf(slices, app).map(({ id, ports }) => [id, ports.get(port?.backendPort ?? '')]));
    return [{ ...path, served, isTls: settings.tlsSecretName !== undefined, isHttp2: port?.isHttp2 }];
  });
  const running = pods.filter(
    ({ metadata, status }) =>
      !metadata.deletionTimestamp &&
      status?.podIP &&
      status.containerStatuses?.some(({ state }) => state?.running) !== false,
  );
  const found = await Promise.all(checks.flatMap((check) => running.map((pod) => ask(pod, check))));
  const work = found.find((one) => one?.isReported === false) ?? found.find(Boolean);
  return work ? [blockerOf(work)] : [];
}

async function ask(
  { metadata, spec, status }: RawPod,
  { path, port: named, served, isTls, isHttp2 }: Check,
): Promise<Work | undefined> {
  const declared = spec?.containers
    ?.flatMap(({ ports = [] }) => ports)
    .find(({ protocol = 'TCP' }) => protocol === 'TCP');
  const port = named ?? served?.get(metadata.uid) ?? declared?.containerPort;
  if (port === undefined)
    return { isReported: false, message: `the pod ${metadata.name} declares no port; write it as :PORT${path}` };
  const work = await askIdlePath(
    { host: status?.podIP ?? '', port },
    { path, isTls, timeoutMs: TIMEOUT_MS },
    isHttp2 === true && !isTls,
  );
  return work && { ...work, message: `${work.message} on the pod ${metadata.name}` };
}

function blockerOf({ isReported, message }: Work): Blocker {
  const effect = 'no-scale-down';
  return isReported
    ? { reason: 'AppBusy', message: printable(`it is still working: ${message}`), effect }
    : {
        reason: 'IdleCheckFailed',
        message: printable(
          `its idle-path cannot tell whether it is idle: ${message}. Check that path, and that the controllers can reach the pod`,
        ),
        effect,
      };
}
