import { cpSync, writeFileSync } from 'node:fs';
import { appHandle } from '../../e2e/support/apps.js';
import { create, eventually, get, list, patch, run, STATE } from '../../e2e/support/cluster.js';
import { through } from '../../e2e/support/traefik.js';
import { provision } from '../../real-node/support/workloads.js';
import { REPOSITORIES } from './argo-cd.js';

const SLOW_MS = 180_000;

/** The chart as an Application with self-heal, in a repository and a namespace of this name, once it is healthy. */
export async function deployPreview(name, syncOptions) {
  const folder = `${REPOSITORIES}/${name}`;
  const git = (...args) =>
    run('git', ['-C', folder, '-c', 'user.name=test', '-c', 'user.email=test@localhost', ...args]);
  const application = () => get('Application', 'argocd', name);
  let version = 0;
  async function commit() {
    writeFileSync(`${folder}/values.yaml`, JSON.stringify({ version: ++version, received: `${STATE}/received` }));
    await git('add', '.').then(() => git('commit', '-m', `Version ${version}`));
    return (await git('rev-parse', 'HEAD')).trim();
  }
  const refresh = () =>
    patch('Application', 'argocd', name, { metadata: { annotations: { 'argocd.argoproj.io/refresh': 'normal' } } });
  /** Resolves with the first sync of this revision, once it has ended. */
  async function syncOf(revision) {
    const read = async () => (await application()).status.operationState;
    const isOver = ({ phase, syncResult, retryCount }) =>
      syncResult.revision === revision && (phase !== 'Running' || retryCount);
    const { phase, message, syncResult } = await eventually(read, isOver, SLOW_MS);
    const hooks = syncResult.resources.filter(({ hookType }) => hookType).map((one) => `${one.name} ${one.hookPhase}`);
    return { phase, message, hooks };
  }
  const preview = {
    name,
    shop: through('Ingress', appHandle(name, {})),
    counts: async () =>
      (await list('Deployment', name)).map(({ metadata, spec }) => `${metadata.name}=${spec.replicas}`).join(),
    asleep: () =>
      eventually(
        async () => (await list('Pod', name, 'app')).length + (await preview.counts()),
        (text) => !/[1-9]/.test(text),
        SLOW_MS,
      ),
    /** As Argo CD judges it when it is asked afresh. */
    async verdict() {
      await refresh();
      const { status } = await eventually(
        application,
        ({ metadata }) => !metadata.annotations?.['argocd.argoproj.io/refresh'],
      );
      return { sync: status.sync.status, health: status.health.status, lastSyncAt: status.operationState.startedAt };
    },
    async push() {
      const revision = await commit();
      return refresh().then(() => syncOf(revision));
    },
    events: async () => (await list('Event', name)).filter(({ source }) => source?.component === 'wakegate-controller'),
  };

  cpSync(`${import.meta.dirname}/../chart`, folder, { recursive: true });
  await git('init');
  const revision = await commit();
  await Promise.all([create('Namespace', '', name), provision(name, 'redis')]);
  await create('Application', 'argocd', name, {
    metadata: { finalizers: ['resources-finalizer.argocd.argoproj.io'] },
    spec: {
      project: 'default',
      source: { repoURL: `git://127.0.0.1/${name}`, path: '.', targetRevision: 'HEAD' },
      destination: { server: 'https://kubernetes.default.svc', namespace: name },
      syncPolicy: { automated: { selfHeal: true, prune: true }, syncOptions },
    },
  });
  return { ...preview, firstSync: await syncOf(revision) };
}
