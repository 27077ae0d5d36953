import { basename } from 'node:path';
import type { KubeconfigOptions } from '../kubernetes/api/kubeconfig/files.js';
import type { InstanceOptions } from './find-instance.js';

/** The flags of a command that may mean a Wakegate on this machine, or one in a cluster. */
export interface TargetOptions extends InstanceOptions, KubeconfigOptions {
  readonly namespace?: string | undefined;
  readonly allNamespaces?: boolean;
}

export const IS_KUBECTL_PLUGIN = basename(process.argv[1] ?? '').startsWith('kubectl-wakegate');

/** Whether the user has said that a cluster is meant. */
export function namesCluster({ namespace, allNamespaces = false, context, kubeconfig }: TargetOptions): boolean {
  return IS_KUBECTL_PLUGIN || allNamespaces || [namespace, context, kubeconfig].some((one) => one !== undefined);
}
