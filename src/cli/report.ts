import { hasStatus } from '../kubernetes/api/client.js';
import { reportOfNamespace, storedReport } from '../kubernetes/queries.js';
import { type Figures, REPORT, type Report, type ReportQuery } from '../status/index.js';
import { UserError } from '../support/errors.js';
import { round } from '../support/text.js';
import type { Connected } from './connect.js';
import { print } from './print.js';
import { type ReadOptions, readTarget } from './read-target.js';
import { reportCsv, reportTable } from './report-text.js';

interface ReportOptions extends ReadOptions {
  readonly since: number;
  readonly until?: number;
  readonly by?: string;
  readonly cpuPrice?: number;
  readonly memoryPrice?: number;
  readonly wakegateNamespace: string;
  readonly json?: boolean;
  readonly csv?: boolean;
}

export async function report(options: ReportOptions): Promise<void> {
  const { since, until, by, namespace } = options;
  if (until !== undefined && until <= since) throw new UserError('--until must be later than --since');
  const [from, to] = [since, until].map((time) => (time === undefined ? '' : new Date(time).toISOString()));
  const search = new URLSearchParams({ since: from ?? '', until: to ?? '', by: by ?? '', namespace: namespace ?? '' });
  const found = await readTarget(options, {
    path: `/api/v1/report?${search}`,
    schema: REPORT,
    fromCluster: (cluster) => fromCluster(cluster, options.wakegateNamespace, { since, until, by, namespace }),
  });
  const priced = {
    ...found,
    rows: found.rows.map((row) => withPrices(row, options)),
    total: withPrices(found.total, options),
  };
  await print(options.json ? JSON.stringify(priced, null, 2) : options.csv ? reportCsv(priced) : reportTable(priced));
}

/** Somebody who may not read Wakegate's own namespace can still ask the leader about their own. */
async function fromCluster({ api }: Connected, home: string, query: ReportQuery): Promise<Report> {
  return storedReport(api, home, query).catch(async (error) => {
    if (!hasStatus(error, 403)) throw error;
    if (query.namespace === undefined)
      throw new UserError(
        `you may not read the ConfigMaps in the namespace ${home}. For the report of your own namespace, name it with -n`,
      );
    const own = await reportOfNamespace(api, query.namespace, query);
    if (!own) throw new UserError(`the namespace ${query.namespace} has no app through which to ask for its report`);
    return own;
  });
}

/** These prices replace the apps' own `replica-cost-per-hour`. */
function withPrices<T extends Figures>(figures: T, { cpuPrice, memoryPrice }: ReportOptions): T {
  if ((cpuPrice ?? memoryPrice) === undefined || figures.coreHoursUsed === undefined) return figures;
  const priceOf = (cores = 0, gib = 0): number => round(cores * (cpuPrice ?? 0) + gib * (memoryPrice ?? 0), 6);
  return {
    ...figures,
    moneyUsed: priceOf(figures.coreHoursUsed, figures.gibHoursUsed),
    moneySaved: priceOf(figures.coreHoursSaved, figures.gibHoursSaved),
  };
}
