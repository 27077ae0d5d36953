import { backoffMs } from '../../support/wait.js';
import { lastEditorOf, replicasOwnerOf } from '../api/field-owners.js';
import type { Metadata } from '../api/objects.js';

/** What has become of an edit of ours: a wired route, or the key in a selector. Times are of the wall clock. */
export interface EditHistory {
  /** Set while the object stands as we left it. */
  readonly editedAt: number | undefined;
  readonly reverts: number;
  readonly pausedUntil: number;
}

/** Who keeps an object: a GitOps tool, a command that people and pipelines run, or something else. */
export type ManagingTool = 'argo-cd' | 'flux' | 'deploy' | 'unknown';

export const NEVER_EDITED: EditHistory = { editedAt: undefined, reverts: 0, pausedUntil: Number.NEGATIVE_INFINITY };

const HOUR_MS = 3_600_000;
/** Argo CD waits for up to five minutes before it heals an object again. */
export const GITOPS_PATIENCE_MS = 6 * 60_000;
/** How many reverts in a row are no fight, and how long an edit must last to end the row. */
const PATIENCE: Readonly<Record<ManagingTool, { reverts: number; lastsMs: number }>> = {
  'argo-cd': { reverts: 2, lastsMs: GITOPS_PATIENCE_MS },
  flux: { reverts: 2, lastsMs: GITOPS_PATIENCE_MS },
  unknown: { reverts: 2, lastsMs: 60_000 },
  deploy: { reverts: 30, lastsMs: 10_000 },
};
const ARGO_CD = /^(argocd\.argoproj\.io\/(tracking-id|instance)$|argocd-)/;
const FLUX = /^((kustomize|helm)\.toolkit\.fluxcd\.io\/name|(kustomize|helm)-controller)$/;
const DEPLOY_MANAGER = /^(helm(\.exe)?$|kubectl|kapp$|Terraform$|terraform-provider-|pulumi-|HashiCorp$)/;

export const FLUX_ADVICE = {
  workload:
    "Leave the field out of its manifest, or name it under the Kustomization's spec.ignore or the HelmRelease's driftDetection.ignore",
  service: "Lengthen Flux's interval, or name the app's front Service in the route in Git",
};

export function managingToolOf(metadata: Metadata): ManagingTool {
  const editor = lastEditorOf(metadata) ?? '';
  const marks = Object.keys({ ...metadata.labels, ...metadata.annotations }).filter((key) => key.includes('/'));
  const tool = [...marks, editor].map(gitOpsToolOf).find(Boolean);
  return tool ?? (DEPLOY_MANAGER.test(editor) ? 'deploy' : 'unknown');
}

/** For the name of a field manager, a label or an annotation. */
export function gitOpsToolOf(name: string): 'argo-cd' | 'flux' | undefined {
  return ARGO_CD.test(name) ? 'argo-cd' : FLUX.test(name) ? 'flux' : undefined;
}

export function isGitOps({ managingTool }: { readonly managingTool: ManagingTool }): boolean {
  return managingTool === 'argo-cd' || managingTool === 'flux';
}

/** The program that last set a workload's count, unless that was Wakegate, a deploy or an autoscaler. */
export function scalingProgramOf(metadata: Metadata): string | undefined {
  const owner = replicasOwnerOf(metadata);
  return owner && !DEPLOY_MANAGER.test(owner) && !/^(keda|kube-controller-manager$)/.test(owner) ? owner : undefined;
}

/** How long Wakegate leaves an object alone, after this many reverts too many. */
export function yieldMs(excess: number): number {
  return backoffMs(excess, HOUR_MS, 24 * HOUR_MS);
}

/** Takes note of an object that lacks our edit. */
export function withoutEdit(history: EditHistory, managingTool: ManagingTool, now: number): EditHistory {
  if (history.editedAt === undefined) return history;
  const patience = PATIENCE[managingTool];
  const hadLasted = now - history.editedAt > patience.lastsMs;
  const reverts = hadLasted ? 1 : history.reverts + 1;
  const excess = reverts - patience.reverts;
  // A fight would change the traffic's way at every turn, so we yield.
  return {
    editedAt: undefined,
    reverts,
    pausedUntil: excess > 0 ? now + yieldMs(excess) : now,
  };
}

export function isWithinPatience({ reverts }: EditHistory, managingTool: ManagingTool): boolean {
  return reverts <= PATIENCE[managingTool].reverts;
}
