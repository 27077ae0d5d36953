import type { ServicePort } from '../api/objects.js';
import { find, type Place, rootOf, textAt, valueAt } from '../api/paths.js';

// What a workload's spec says about stopping it. It is read by paths, as a file has text for every scalar.

/** `pod` and `ephemeral-claim` end with the pod, and `node` stays behind on a node that the next pod may not get. */
export type Storage = 'pod' | 'ephemeral-claim' | 'node' | 'persistent';

/** A volume that a container can write to. */
export interface Mount {
  readonly volume: string;
  readonly path: string;
  readonly storage: Storage;
  /** An init container mounts it too, and so may fill it at every start. */
  readonly isInitialised: boolean;
}

export interface Template {
  /** The main container's image, without its tag, and its ports. */
  readonly image: string;
  readonly ports: readonly ServicePort[];
  readonly mounts: readonly Mount[];
  /** A StatefulSet whose claims Kubernetes deletes at a scale-down. */
  readonly deletesClaims: boolean;
  /** An old pod must be gone before a new one starts, as both would write to one volume. */
  readonly forbidsOverlap: boolean;
  readonly usesHostPorts: boolean;
  /** Its pods ask for Velero's file system backup. */
  readonly isBackedUpFromPod: boolean;
  /** The annotation by which its pods ask not to be evicted. */
  readonly doNotDisrupt: string | undefined;
}

const CONFIGURATION = ['configMap', 'secret', 'projected', 'downwardAPI', 'image', 'gitRepo'];
const DO_NOT_DISRUPT = {
  'karpenter.sh/do-not-disrupt': 'true',
  'cluster-autoscaler.kubernetes.io/safe-to-evict': 'false',
};
const HOSTNAME_LABEL = 'kubernetes.io/hostname';

export function readTemplate(workload: { readonly spec?: unknown }): Template {
  const root = rootOf(workload);
  const [pod = rootOf({})] = find(root, 'spec/template/spec');
  const [annotations = rootOf({})] = find(root, 'spec/template/metadata/annotations');
  const containers = find(pod, 'containers/*');
  const mainName = valueAt(annotations.value, ['kubectl.kubernetes.io/default-container']);
  const main = containers.find((one) => textAt(one, 'name') === mainName) ?? containers[0] ?? rootOf({});
  const claimTemplates = textsAt(root, 'spec/volumeClaimTemplates/*/metadata/name');
  const mounts = mountsOf(pod, claimTemplates);
  return {
    image: (textAt(main, 'image') ?? '').replace(/@.*/, '').replace(/:[^/]*$/, ''),
    ports: find(main, 'ports/*').map((one) => ({
      name: textAt(one, 'name'),
      port: Number(textAt(one, 'containerPort')),
    })),
    mounts,
    forbidsOverlap:
      textAt(root, 'spec/strategy/type') === 'Recreate' || mounts.some(({ storage }) => storage === 'persistent'),
    deletesClaims:
      claimTemplates.length > 0 && textAt(root, 'spec/persistentVolumeClaimRetentionPolicy/whenScaled') === 'Delete',
    usesHostPorts: isTrue(pod, 'hostNetwork') || textsAt(pod, 'containers/*/ports/*/hostPort').some(Number),
    isBackedUpFromPod: Boolean(valueAt(annotations.value, ['backup.velero.io/backup-volumes'])),
    doNotDisrupt: Object.entries(DO_NOT_DISRUPT).find(
      ([key, value]) => valueAt(annotations.value, [key]) === value,
    )?.[0],
  };
}

function mountsOf(pod: Place, claimTemplates: readonly string[]): Mount[] {
  const isPinned = isPinnedToNode(pod);
  const storages = new Map(find(pod, 'volumes/*').map((one) => [textAt(one, 'name'), storageOf(one, isPinned)]));
  for (const name of claimTemplates) storages.set(name, 'persistent');
  const isSidecar = (container: Place): boolean => textAt(container, 'restartPolicy') === 'Always';
  const inits = find(pod, 'initContainers/*');
  const initialised = new Set(inits.flatMap((one) => (isSidecar(one) ? [] : textsAt(one, 'volumeMounts/*/name'))));
  return [...find(pod, 'containers/*'), ...inits.filter(isSidecar)]
    .flatMap((container) => find(container, 'volumeMounts/*'))
    .flatMap((mount) => {
      const [volume = '', path = ''] = [textAt(mount, 'name'), textAt(mount, 'mountPath')];
      const storage = isTrue(mount, 'readOnly') ? undefined : storages.get(volume);
      return storage ? [{ volume, path, storage, isInitialised: initialised.has(volume) }] : [];
    });
}

/** Undefined for one that cannot be written. */
function storageOf(volume: Place, isPinned: boolean): Storage | undefined {
  const source = find(volume, '*').find(({ pointer }) => !pointer.endsWith('/name'));
  // The API server makes an emptyDir of a volume that names no source.
  const kind = source?.pointer.split('/').at(-1) ?? 'emptyDir';
  if (CONFIGURATION.includes(kind) || (source && isTrue(source, 'readOnly'))) return undefined;
  if (kind === 'emptyDir' || kind === 'csi') return 'pod';
  if (kind === 'ephemeral') return 'ephemeral-claim';
  return kind === 'hostPath' && !isPinned ? 'node' : 'persistent';
}

function isPinnedToNode(pod: Place): boolean {
  const [selector = rootOf({})] = find(pod, 'nodeSelector');
  const terms = find(pod, 'affinity/nodeAffinity/requiredDuringSchedulingIgnoredDuringExecution/nodeSelectorTerms/*');
  const namesOneNode = (rule: Place): boolean =>
    textAt(rule, 'key') === HOSTNAME_LABEL && textAt(rule, 'operator') === 'In' && find(rule, 'values/*').length === 1;
  return (
    Boolean(textAt(pod, 'nodeName') || valueAt(selector.value, [HOSTNAME_LABEL])) ||
    (terms.length === 1 && terms.flatMap((term) => find(term, 'matchExpressions/*')).some(namesOneNode))
  );
}

function textsAt(from: Place, path: string): string[] {
  return find(from, path).map(({ value }) => String(value));
}

function isTrue(from: Place, path: string): boolean {
  return /^(true|yes|on)$/i.test(textsAt(from, path)[0] ?? '');
}
