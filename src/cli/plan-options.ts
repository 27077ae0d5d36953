import { type Command, Option } from 'commander';
import type { KubeconfigOptions } from '../kubernetes/api/kubeconfig/files.js';
import { objectName } from '../settings/cluster-settings.js';
import { duration, listOf, positive } from '../settings/values.js';
import {
  type ClusterOptions,
  type PrometheusOptions,
  withClusterOptions,
  withPrometheusOptions,
} from './cluster-options.js';
import { parserOf, setOption, typed, withKubeconfigOptions } from './options.js';

export interface PlanOptions extends KubeconfigOptions, PrometheusOptions, ClusterOptions {
  readonly namespace?: readonly string[];
  readonly service: readonly string[];
  readonly set?: readonly string[];
  readonly cpuPrice?: number;
  readonly memoryPrice?: number;
  readonly history: number;
  readonly step: number;
  readonly boot: number;
  readonly wakegateNamespace: string;
  readonly json?: boolean;
}

const YEAR_MS = 366 * 86_400_000;

/** A list that may also be given by repeating its flag. */
export function addNames(written: string, earlier: readonly string[] = []): string[] {
  return [...earlier, ...parserOf(listOf(objectName))(written)];
}

export function withPlanOptions(command: Command): Command {
  withKubeconfigOptions(command)
    .argument('[namespace...]', 'those to plan (default: each that a route leads into)', addNames)
    .option('-n, --namespace <names>', 'the same, as a flag', addNames)
    .addOption(
      new Option('--service <names>', 'opt in only these Services, and not their Namespace')
        .argParser(addNames)
        .default([], 'none'),
    )
    .addOption(setOption('a further annotation to opt in with; may be repeated'))
    .addOption(typed('--cpu-price <price>', 'what one core costs for an hour', positive))
    .addOption(typed('--memory-price <price>', 'what one GiB costs for an hour', positive));
  return withPrometheusOptions(withClusterOptions(command), 'the Prometheus that has past traffic and usage')
    .addOption(typed('--history <duration>', 'how far back to read', duration(1000, YEAR_MS), '7d'))
    .addOption(typed('--step <duration>', 'the time between two samples of that history', duration(1000), '1m'))
    .addOption(typed('--boot <duration>', 'how long a replica takes to start', duration(), '5s'))
    .addOption(typed('--wakegate-namespace <name>', 'where Wakegate would be installed', objectName, 'wakegate'))
    .option('--json', 'print JSON');
}
