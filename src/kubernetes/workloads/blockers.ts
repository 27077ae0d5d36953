import { ANNOTATION_PREFIX } from '../../settings/cluster-settings.js';
import { quote } from '../../support/text.js';
import type { Profile } from './profile.js';
import type { Mount } from './template.js';

/**
 * Each code, and the type of its Event. One with none is routine, or has an Event of another reason. A `Normal` one ends
 * by itself.
 */
export const SEVERITIES = {
  ClaimsDeletedOnScaleDown: 'Warning',
  EphemeralData: 'Warning',
  NodeLocalData: 'Warning',
  NoPersistentVolume: 'Warning',
  HostPort: 'Warning',
  DoNotDisrupt: 'Warning',
  BackupNeedsPod: 'Warning',
  ReplicasReverted: 'Warning',
  ClaimTerminating: 'Warning',
  UnmanagedPod: 'Warning',
  InspectionFailed: 'Warning',
  RolloutUnfinished: 'Warning',
  ScaleRefused: 'Warning',
  ResizeRefused: 'Warning',
  ResizeChangesQoS: 'Warning',
  ResizeRestartsContainer: 'Warning',
  AutoscalerUsesRequests: 'Warning',
  NothingToShrink: 'Warning',
  StandbyBlocksDrain: 'Warning',
  PodOnLostNode: 'Warning',
  IdleCheckFailed: 'Warning',
  BackupScheduled: 'Warning',
  SyncWouldHang: 'Warning',
  CronJobCannotWake: 'Warning',
  ProxyUnreachable: 'Normal',
  Unhealthy: 'Normal',
  SuspendedByOwner: 'Normal',
  BackupRunning: 'Normal',
  AppBusy: 'Normal',
  DebugSession: 'Normal',
  JobRunning: 'Normal',
  ClientsRunning: undefined,
  PodsTerminating: undefined,
  PodStarting: undefined,
  WaitingForTurn: undefined,
  RequestsInFlight: undefined,
  DataStoreStarting: undefined,
  SafetyNetSettling: undefined,
  Bypassed: undefined,
  TrafficNotIntercepted: undefined,
  HandedOff: undefined,
  RoutingPending: undefined,
  MetricsMissing: undefined,
} as const;

export type BlockerReason = keyof typeof SEVERITIES;

/** Why a workload's count is not what its traffic alone would make it. */
export interface Blocker {
  readonly reason: BlockerReason;
  /** For `TrafficNotIntercepted`: the code of the blocker in the traffic path. */
  readonly cause?: string | undefined;
  readonly message: string;
  /** `wake` and `no-sleep` forbid a sleep, and the first also ends one. `no-scale-down` forbids any lower count. */
  readonly effect: 'wake' | 'no-sleep' | 'no-scale-down' | 'no-wake' | 'no-standby';
}

const FROM_MANIFESTS: readonly BlockerReason[] = [
  'ClaimsDeletedOnScaleDown',
  'EphemeralData',
  'NodeLocalData',
  'NoPersistentVolume',
  'BackupNeedsPod',
  'HostPort',
  'DoNotDisrupt',
];

export const OPT_IN_ITSELF = `give its Service ${ANNOTATION_PREFIX}enabled: "true", or name it in wake-with if it has none`;
const DISCARD = `set ${ANNOTATION_PREFIX}discard-data: "true" if the data may be lost`;

const DATA_WORD = /^((pg|app|user)?data(dir|base)?|db|sqlite|storage|store|uploads?|persist(ent|ence)?)$/;
const DATA_PATH = /^\/(data(\/|$)|var\/lib\/|bitnami\/)/;
const SCRATCH_WORD =
  /^(te?mp|scratch|caches?|run|logs?|shm|sock(ets?)?|conf(ig)?|etc|secrets?|certs?|static|assets|plugins|nginx|apache2|php|haproxy|istio)$/;

export function describeBlocker({ reason, message, effect }: Blocker): string {
  const lead = reason === 'SuspendedByOwner' ? 'left alone' : effect === 'no-wake' ? 'not woken yet' : 'kept awake';
  // The code is shown where an Event has it for its reason.
  return `${lead}${SEVERITIES[reason] ? ` (${reason})` : ''}: ${message}`;
}

export function forbids({ effect }: Blocker, current: number, wanted: number): boolean {
  if (effect === 'no-standby') return false;
  if (effect === 'no-wake') return current === 0 && wanted > 0;
  return wanted < current && (wanted === 0 || effect === 'no-scale-down');
}

export function severityOf({ reason }: Blocker): 'Warning' | 'Normal' | undefined {
  return SEVERITIES[reason];
}

/** Whether it stays until somebody edits a manifest. */
export function isLasting({ reason }: Blocker): boolean {
  return FROM_MANIFESTS.includes(reason);
}

/** The blockers that follow from manifests alone. */
export function specBlockers(profile: Profile): Blocker[] {
  const { template, role, isOptedInItself, discardsData } = profile;
  if (!profile.hasTemplate) return [];
  const blockers = discardsData ? [] : dataBlockers(profile);
  if (template.isBackedUpFromPod && !discardsData && !profile.hasSchedule) {
    const message = `Velero backs its volumes up from a running pod, and skips them during a sleep. Set ${ANNOTATION_PREFIX}schedule to cover the time of the backup, or ${DISCARD}`;
    blockers.push({ reason: 'BackupNeedsPod', message, effect: 'no-sleep' });
  }
  if (isOptedInItself) return blockers;
  if (template.usesHostPorts) {
    const message = `its pods listen on their node's address, where no client is seen or can wake it. If no client uses that address, ${OPT_IN_ITSELF}`;
    blockers.push({ reason: 'HostPort', message, effect: 'no-sleep' });
  }
  // On a web app or a database it guards against downtime. On a worker it guards the task in hand.
  if (template.doNotDisrupt && role === 'backend') {
    const message = `its pods ask not to be interrupted, with ${template.doNotDisrupt}. To stop them all the same, ${OPT_IN_ITSELF}`;
    blockers.push({ reason: 'DoNotDisrupt', message, effect: 'no-sleep' });
  }
  return blockers;
}

function dataBlockers({ template: { deletesClaims, mounts }, role }: Profile): Blocker[] {
  const blocker = (reason: BlockerReason, danger: string, remedy: string): Blocker[] => [
    { reason, message: `${danger}. ${remedy}, or ${DISCARD}`, effect: 'no-scale-down' },
  ];
  if (deletesClaims) {
    const remedy = 'Set persistentVolumeClaimRetentionPolicy.whenScaled to Retain';
    return blocker('ClaimsDeletedOnScaleDown', 'a scale-down would delete its volume claims', remedy);
  }
  const isDataStore = role === 'data-store';
  const persistent = mounts.filter(({ storage }) => storage === 'persistent');
  const lost = mounts.find((mount) => holdsDataAtRisk(mount, persistent, isDataStore));
  const useClaim = 'Mount a PersistentVolumeClaim for its data';
  if (lost) {
    const volume = `the volume ${quote(lost.volume)} at ${quote(lost.path)}`;
    return lost.storage === 'node'
      ? blocker(
          'NodeLocalData',
          `${volume} is a hostPath, and a wake may choose another node`,
          'Pin the pod to its node',
        )
      : blocker('EphemeralData', `${volume} seems to hold data, and is deleted with the pod`, useClaim);
  }
  const keepsData = persistent.some(({ path }) => !wordsOf(path).some((word) => /^(backups?|logs?)$/.test(word)));
  return isDataStore && !keepsData
    ? blocker('NoPersistentVolume', 'it is a data store with no persistent volume, and would wake empty', useClaim)
    : [];
}

/** Kubernetes does not say what a volume is for, so its name and path decide. */
function holdsDataAtRisk(mount: Mount, persistent: readonly Mount[], isDataStore: boolean): boolean {
  const { volume, path, storage, isInitialised } = mount;
  if (storage === 'persistent' || persistent.some((inner) => inner.path.startsWith(`${path}/`))) return false;
  // A database's init container only sets the volume's owner.
  if (storage === 'pod' && isInitialised && !isDataStore) return false;
  // A Redis that serves as a cache may have a volume of that name, and still holds data.
  const isScratch = wordsOf(isDataStore ? path : `${volume} ${path}`).some((word) => SCRATCH_WORD.test(word));
  const isNamedData = wordsOf(`${volume} ${path.split('/').findLast(Boolean)}`).some((word) => DATA_WORD.test(word));
  return !isScratch && (storage === 'ephemeral-claim' || isNamedData || DATA_PATH.test(path));
}

function wordsOf(text: string): string[] {
  return text.toLowerCase().split(/[^a-z0-9]+/);
}
