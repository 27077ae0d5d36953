import { sendCommand } from '../local/control-socket.js';
import { OBJECT_NAME } from '../settings/workload-names.js';
import { UserError } from '../support/errors.js';
import { printable, quote } from '../support/text.js';
import { findInstance } from './find-instance.js';
import { namesCluster, type TargetOptions } from './target.js';

interface CommandOptions extends TargetOptions {
  readonly for?: number;
}

/** `wake`, `sleep` and `restart`. An app with a namespace is in a cluster, unless that is `local`, as `status` shows it. */
export async function command(action: string, app: string, options: CommandOptions): Promise<void> {
  const [, written, name = app] = /^([^/]*)\/(.*)$/.exec(app) ?? [];
  const namespace = written === 'local' ? options.namespace : (written ?? options.namespace);
  if (!namesCluster({ ...options, namespace })) return onThisMachine(action, name, options);
  if (![namespace ?? name, name].every((one) => OBJECT_NAME.test(one)))
    throw new UserError(`expected NAMESPACE/SERVICE, got ${quote(app)}`);
  const [{ commandInCluster }, { inCluster }] = await Promise.all([
    import('../kubernetes/commands.js'),
    import('./connect.js'),
  ]);
  const outcome = await inCluster(
    options,
    (cluster) =>
      commandInCluster(cluster.api, action, { namespace: namespace ?? cluster.namespace, name }, options.for),
    true,
  );
  console.log(outcome);
}

async function onThisMachine(action: string, app: string, options: CommandOptions): Promise<void> {
  const { socket, file } = await findInstance(options, app);
  if (socket === undefined) {
    const sought = file ?? (options.url ? `its admin port at ${options.url}` : `an app named ${quote(app)}`);
    throw new UserError(
      printable(`you run no Wakegate with ${sought}. Name its file with -c, or an app in a cluster as NAMESPACE/NAME.`),
    );
  }
  console.log(printable(await sendCommand(socket, { action, app, forMs: options.for })));
}
