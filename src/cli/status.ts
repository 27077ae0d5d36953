import { statusInCluster } from '../kubernetes/queries.js';
import { nearest } from '../settings/suggest.js';
import { type AppStatus, type Exclusion, STATUS_LIST } from '../status/index.js';
import { UserError } from '../support/errors.js';
import { printable, quote } from '../support/text.js';
import { print } from './print.js';
import { type ReadOptions, readTarget } from './read-target.js';
import { statusText } from './status-text.js';

interface StatusOptions extends ReadOptions {
  readonly json?: boolean;
}

/** `wanted` is NAME, or NAMESPACE/NAME. */
export async function status(wanted: string | undefined, options: StatusOptions): Promise<void> {
  const [, written, app = wanted] = /^([^/]+)\/(.*)$/.exec(wanted ?? '') ?? [];
  const namespace = written ?? options.namespace;
  let place = '';
  const all = await readTarget(options, {
    app: wanted?.replace(/^local\//, ''),
    path: '/api/v1/apps?clients',
    schema: STATUS_LIST,
    fromCluster(cluster) {
      const asked = namespace ?? (options.allNamespaces ? undefined : cluster.namespace);
      place = asked === undefined ? '' : ` in the namespace ${asked}`;
      return statusInCluster(cluster.api, asked, app);
    },
  });
  const isWanted = (one: Exclusion | AppStatus): boolean =>
    [undefined, one.name].includes(app) && [undefined, one.namespace].includes(namespace);
  const shown = { ...all, apps: all.apps.filter(isWanted), left: all.left.filter(isWanted) };
  if (wanted !== undefined && shown.apps.length + shown.left.length === 0) {
    const names = all.apps.map((one) => (written ? `${one.namespace}/${one.name}` : one.name));
    const hint = names.length > 0 ? `; the nearest is "${nearest(wanted, names)}"` : '';
    throw new UserError(printable(`no app is named ${quote(wanted)}${place}${hint}`));
  }
  await print(options.json ? JSON.stringify(shown, null, 2) : statusText(shown, place));
}
