import { keyOf } from '../kubernetes/api/objects.js';
import { Cluster } from '../kubernetes/controller/cluster/cluster.js';
import { detachAll, markUninstalled, recordedKinds, unknownWorkloads } from '../kubernetes/controller/detach/index.js';
import { RELEASED_NAME } from '../kubernetes/names.js';
import { UserError } from '../support/errors.js';
import { createLog } from '../support/log.js';
import { plural, printable } from '../support/text.js';
import type { DetachOptions } from './cluster-options.js';
import { connectToWrite } from './connect.js';
import { scopeOf } from './scope.js';

const SYNC_LIMIT_MS = 30_000;

/** Scripts may read the last line, so each name of the command keeps its own word there. */
export async function detach(options: DetachOptions, done: 'detached' | 'released'): Promise<void> {
  const { dryRun: isDryRun = false, keepFrontServices: keepsFronts = false } = options;
  const log = createLog({ logFormat: 'text', logLevel: 'warn' });
  const scope = { ...scopeOf(options), yieldsReplicas: options.yieldReplicas, suspends: options.suspend };
  const { api } = await connectToWrite(options);
  // If the records cannot be read, the sync says why.
  const workloadKinds = options.workloadKinds ?? (await recordedKinds(api, scope.namespace).catch(() => []));
  const cluster = new Cluster({ api, log, signal: new AbortController().signal }, { ...scope, workloadKinds });
  await cluster.sync(SYNC_LIMIT_MS);
  for (const line of unknownWorkloads(cluster)) console.error(printable(line));
  const terms = { keepsFronts, wakeTimeoutMs: options.wakeTimeout, settleMs: options.settle };
  const isMarked = !isDryRun && (await markUninstalled(cluster, terms));
  const { count, failures } = await detachAll(cluster, {
    isDryRun,
    terms,
    emit: (app, what) => console.log(printable(`${keyOf(app)}: ${isDryRun ? 'would ' : ''}${what}`)),
  });
  if (failures.length > 0)
    throw new UserError([...failures.map(printable), 'Run the command again to go on.'].join('\n'));
  console.log(`${plural(count, 'app')} ${isDryRun ? 'would be ' : ''}${done}.`);
  if (isMarked) console.log(`To resume: kubectl -n ${scope.namespace} delete configmap ${RELEASED_NAME}`);
}
