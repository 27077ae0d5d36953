import { loadCredentials } from '../kubernetes/api/credentials.js';
import { reportOn } from '../kubernetes/plan/index.js';
import { readAnnotations, UNINHERITED, UNINHERITED_KEYS } from '../settings/cluster-settings.js';
import { estimate } from '../simulate/estimate.js';
import { UserError } from '../support/errors.js';
import { printable } from '../support/text.js';
import { settingsIn } from './options.js';
import type { PlanOptions } from './plan-options.js';
import { textOf } from './plan-text.js';
import { print } from './print.js';
import { Progress } from './progress.js';

const MOST_STEPS = 500_000;

export async function plan(named: readonly string[], options: PlanOptions): Promise<void> {
  const namespaces = [...new Set([...named, ...(options.namespace ?? [])])];
  const { service: services, prometheusUrl: url, history: spanMs, step: stepMs } = options;
  const written = new Map(settingsIn(options.set));
  const mistakes = [
    ...(readAnnotations(written).validationErrors ?? []),
    ...UNINHERITED_KEYS.filter((key) => written.has(key) && services.length === 0).map((key) => ({
      key,
      cause: `${UNINHERITED}; add --service`,
    })),
  ];
  if (mistakes.length > 0)
    throw new UserError(mistakes.map(({ key, cause }) => printable(`--set ${key}: ${cause}`)).join('\n'));
  if (services.length > 0 && namespaces.length === 0) throw new UserError('--service needs a namespace: add -n');
  if (stepMs % 1000 !== 0 || stepMs > spanMs || spanMs / stepMs > MOST_STEPS)
    throw new UserError('--step: expected whole seconds, of which --history has from 1 to 500,000');

  const progress = new Progress();
  const report = await reportOn({
    credentials: await loadCredentials(options),
    wish: { namespaces: namespaces.length > 0 ? namespaces : undefined, services, written },
    scope: {
      namespace: options.wakegateNamespace,
      routeNamespaces: options.routeNamespaces,
      namespaceDefaults: options.namespaceDefaults,
      workloadKinds: options.workloadKinds,
    },
    argoCdNamespace: options.argoCdNamespace,
    history:
      url === undefined
        ? undefined
        : {
            url,
            token: options.prometheusToken,
            tenant: options.prometheusTenant,
            match: options.prometheusMatch,
            spanMs,
            stepMs,
          },
    sources: options.trafficSources,
    prices: { cores: options.cpuPrice, gib: options.memoryPrice },
    estimate: (traffic, settings) => estimate(traffic, settings, options.boot),
    onProgress: (text) => progress.show(text),
  }).finally(() => progress.clear());
  await print(options.json ? JSON.stringify(report, null, 2) : textOf(report));
}
