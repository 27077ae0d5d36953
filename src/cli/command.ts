import { sendCommand } from '../local/control-socket.js';
import { OBJECT_NAME } from '../settings/workload-names.js';
import { UserError } from '../support/errors.js';
import { printable, quote } from '../support/text.js';
import { findInstance, type InstanceOptions } from './find-instance.js';

/** `wake`, `sleep` and `restart`. An app with a namespace is in a cluster, unless that is `local`, as `status` shows it. */
export async function command(
  action: string,
  app: string,
  options: InstanceOptions & { readonly namespace?: string },
): Promise<void> {
  const [, written, name = app] = /^([^/]*)\/(.*)$/.exec(app) ?? [];
  const namespace = written === 'local' ? options.namespace : (written ?? options.namespace);
  if (namespace === undefined) {
    const { socket, file } = await findInstance(options, name);
    if (socket === undefined) {
      const sought = file ?? (options.url ? `its admin port at ${options.url}` : `an app named ${quote(name)}`);
      throw new UserError(
        printable(
          `you run no Wakegate with ${sought}. Name its file with -c, or an app in a cluster as NAMESPACE/NAME.`,
        ),
      );
    }
    console.log(printable(await sendCommand(socket, action, name)));
    return;
  }
  if (![namespace, name].every((one) => OBJECT_NAME.test(one)))
    throw new UserError(`expected NAMESPACE/SERVICE, got ${quote(app)}`);
  const [{ commandInCluster }, { connectToWrite }] = await Promise.all([
    import('../kubernetes/commands.js'),
    import('./connect.js'),
  ]);
  console.log(await commandInCluster((await connectToWrite({})).api, action, { namespace, name }));
}
