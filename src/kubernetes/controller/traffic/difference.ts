import { isSameJson } from '../../../support/json.js';
import { plural } from '../../../support/text.js';
import { keyOf } from '../../api/objects.js';
import { type Service, takeoverPatch } from '../../interception/selector.js';
import { UNMARKING } from '../../kinds/suspension.js';
import { frontName, INTERCEPTED_KEY, LABELS, recordName } from '../../names.js';
import { RECORD_VERSION } from '../../record.js';
import { describeRoute, ourBackends } from '../../routes/route.js';
import type { Count } from './counts.js';
import type { Desired } from './desired.js';
import type { Observed } from './observe.js';
import { serviceWrites, sliceWrites, type Write, write } from './writes.js';

/** The steps, in the order in which they are safe. */
export const STEPS = [
  // Without the key the app's pods get traffic, whatever has become of the proxies.
  'selector',
  'counts',
  // Before any route, so that an app is kept awake from the moment that a route goes around us.
  'record',
  'front',
  'frontSlices',
  'podsService',
  // Before routes are restored, as some ingresses misread a safety net.
  'ownSlices',
  'restores',
  'edits',
  'removals',
  'claims',
  'end',
] as const;

export type Step = (typeof STEPS)[number];
export type Difference = Readonly<Record<Step, readonly Write[]>>;

/** The writes that make what exists into what is desired. */
export function differenceOf(observed: Observed, desired: Desired, date: number): Difference {
  const { app, service, front, podsService, published, resolved, slices } = observed;
  const slicesFor = (name: string, wanted: Desired['ownSlices'], what: string): Write[] => {
    const key = keyOf({ ...app, name });
    return wanted ? sliceWrites([slices.ours(key), slices.ofKubernetes(key)], wanted, date, resolved && what) : [];
  };
  const ensure = (one: Service | undefined, wanted: Desired['front']): Write[] =>
    wanted && wanted !== 'absent' ? serviceWrites(one, wanted) : [];
  // Left to the garbage collector, a Service's slices would be believed for a while, and followed by nobody.
  const remove = (one: Service | undefined, wanted: Desired['front']): Write[] =>
    one && wanted === 'absent'
      ? [
          write('delete', 'Service', one, {}, `delete the Service ${one.metadata.name}`),
          ...slices.of(keyOf(one.metadata)).map((slice) => write('delete', 'EndpointSlice', slice)),
        ]
      : [];
  const frontSlices = slicesFor(frontName(app.name), desired.frontSlices, 'lists the proxies for the front Service');
  const selector = service ? selectorWrites(service, desired.isTakenOver) : [];
  const isNewTakeover = desired.isTakenOver && !service?.isTakenOver;
  const wired = `names ${frontName(app.name)} instead of ${app.name}`;
  const isEnding = published && desired.record === 'absent';
  return {
    selector: isNewTakeover ? [] : selector,
    counts: desired.counts.map(countWrite),
    record: recordWrites(observed, desired),
    // No slice is written for a Service that could not be made.
    front: [...ensure(front, desired.front), ...(front ? [] : frontSlices)],
    frontSlices: front ? frontSlices : [],
    podsService: ensure(podsService, desired.podsService),
    ownSlices: slicesFor(app.name, desired.ownSlices, 'lists the proxies'),
    restores: desired.toRestore.map(({ route, patch }) =>
      write('edit', route.kind, route, patch, ourBackends(route, app)[0] && `restore ${describeRoute(route)}`),
    ),
    edits: [
      ...desired.toWire.map(({ route, patch }) => write('edit', route.kind, route, patch, wired)),
      ...(isNewTakeover ? selector : []),
    ],
    removals: [
      ensure(service, desired.own),
      remove(podsService, desired.podsService),
      remove(front, desired.front),
    ].flat(),
    claims: claimWrites(observed),
    end: isEnding ? [write('delete', 'ConfigMap', published, {}, 'delete its ConfigMap')] : [],
  };
}

function selectorWrites(service: Service, isTakenOver: boolean): Write[] {
  if (service.isTakenOver === isTakenOver && !service.needsMigration) return [];
  const what = isTakenOver ? `its selector gets the key ${INTERCEPTED_KEY}` : 'give the Service its selector back';
  return [write('edit', 'Service', service, takeoverPatch(service, isTakenOver), what)];
}

function countWrite(count: Count): Write {
  const { ref, replicas, suspension } = count.workload;
  const [wanted, name] = [count.choose(replicas), `${ref.kind} ${ref.name}`];
  const what = suspension ? `resume ${name}` : `scale ${name} to ${plural(wanted, 'replica')}`;
  return { ...write('scale', ref.kind, count.workload, {}, wanted === replicas ? undefined : what), count };
}

function recordWrites({ app, published, ownNamespace, hasOtherWorkload }: Observed, { record }: Desired): Write[] {
  if (!record || record === 'absent' || isSameJson(published?.app, record)) return [];
  const data = { version: RECORD_VERSION, app: JSON.stringify(record) };
  const metadata = { namespace: ownNamespace, name: recordName(app), labels: { [LABELS.holds]: 'app' } };
  if (!published) return [write('create', 'ConfigMap', { metadata }, { data }, `the record of ${keyOf(app)}`)];
  // The lifecycle may have begun to stop the former workload since its count was restored.
  const anew = { metadata: { resourceVersion: published.metadata.resourceVersion }, data: { ...data, sleep: null } };
  return [write('patch', 'ConfigMap', published, hasOtherWorkload ? anew : { data })];
}

/** Takes us off the list of field owners, where a server-side apply would conflict with us. */
function claimWrites({ routes, service, workload, yieldsReplicas, resolved, published }: Observed): Write[] {
  const writes = routes.filter(({ isClaimed }) => isClaimed).map((route) => write('unclaim', route.kind, route));
  if (service?.isClaimed) writes.push(write('unclaim', 'Service', service));
  if (!workload) return writes;
  const { ref, metadata, suspension, isClaimed } = workload;
  // A mark that stayed would claim a later suspension by the object's owner.
  const unmarking = { metadata: { ...UNMARKING, resourceVersion: metadata.resourceVersion } };
  if (suspension?.hasStaleMark) writes.push(write('patch', ref.kind, workload, unmarking));
  // Argo CD's rule ignores the fields that we manage, so we stay their manager while the count is not the owner's.
  const owners = published?.sleep?.replicas ?? published?.app?.originalReplicas;
  const isKept =
    resolved && workload.managingTool === 'argo-cd' && (workload.replicas === 0 || workload.replicas !== owners);
  return isClaimed && yieldsReplicas && !isKept ? [...writes, write('unclaim', ref.kind, workload)] : writes;
}
