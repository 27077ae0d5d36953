import { readFileSync } from 'node:fs';
import { Command, Option } from 'commander';
import { objectName } from '../settings/cluster-settings.js';
import { address } from '../settings/network-values.js';
import { requests } from '../settings/resources.js';
import { pastTime } from '../settings/time.js';
import { duration, oneOf, positive, whole } from '../settings/values.js';
import { APP_KEYS, VALUE_KINDS } from '../simulate/read/choices.js';
import { UserError } from '../support/errors.js';
import { withControllerOptions, withDetachOptions, withProxyOptions, workloadKindsOption } from './cluster-options.js';
import {
  adminTokenOption,
  parserOf,
  setOption,
  typed,
  withAdminOptions,
  withInstanceOptions,
  withLogOptions,
} from './options.js';
import { withPlanOptions } from './plan-options.js';
import { IS_KUBECTL_PLUGIN } from './target.js';

const { version } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'));

function namespaceOption(description: string): Option {
  return new Option('-n, --namespace <name>', description).argParser(parserOf(objectName));
}

// Each command is loaded when it is called, so that none pays for the imports of another.
export const program = new Command(IS_KUBECTL_PLUGIN ? 'kubectl wakegate' : 'wakegate')
  .description('An HTTP proxy that scales services to zero, and wakes them on request')
  .version(version)
  .showHelpAfterError('(add --help for usage)');

withAdminOptions(withLogOptions(program.command('run')))
  .description('proxy and autoscaler in one process; replicas are child processes or containers')
  .argument('[file]', 'the settings file (default: wakegate.yaml)')
  .option('-c, --config <file>', 'the same, as a flag')
  .option('--docker', 'also serve the containers with wakegate.dev/KEY labels; no settings file is needed')
  .addOption(typed('--listen <address>', "the shared listener, over the file's", address))
  .addOption(typed('--admin <address>', "the admin port, over the file's", address))
  .addOption(typed('--scaler-listen <address>', "where to serve KEDA's external scaler", address))
  .action(async (file, options) => {
    if (file !== undefined && options.config !== undefined) throw new UserError('name the settings file only once');
    await (await import('./run.js')).run({ config: file, ...options });
  });

withPlanOptions(program.command('plan'))
  .description('read a cluster, with nothing installed, and report what opting in would do and save')
  .action(async (namespaces, options) => (await import('./plan.js')).plan(namespaces, options));

withProxyOptions(program.command('proxy'))
  .description('in a cluster: receive requests, hold them while an app wakes, and forward them')
  .action(async (options) => (await import('./proxy.js')).proxy(options));

withControllerOptions(program.command('controller'))
  .description('in a cluster: route apps through the proxies, and set their replica counts')
  .action(async (options) => (await import('./controller.js')).controller(options));

withDetachOptions(program.command('detach'))
  .description("undo Wakegate in a cluster: wake every app, restore its routes, and remove Wakegate's objects")
  .action(async (options) => (await import('./detach.js')).detach(options, 'detached'));

withDetachOptions(program.command('release'))
  .description('another name for detach')
  .action(async (options) => (await import('./detach.js')).detach(options, 'released'));

program
  .command('simulate')
  .description('replay a trace or an access log through the real scaling code')
  .argument('<file...>', 'access logs or exported metrics, plain or gzipped, or - for standard input')
  .addOption(setOption('a setting for every app; may be repeated'))
  .addOption(typed('--boot <duration>', 'how long a replica takes to start', duration(), '5s'))
  .addOption(typed('--service-time <duration>', 'how long a request takes', duration(), '100ms'))
  .addOption(
    typed(
      '--requests <list>',
      "one replica's requests, for the cost of each tier with sleep-by",
      requests,
      'cpu=1,memory=1Gi',
    ),
  )
  .addOption(new Option('--values <kind>', "what a table's values are; rates are per second").choices(VALUE_KINDS))
  .addOption(new Option('--app-by <key>', "what names a log line's app").choices(APP_KEYS))
  .option('--recommend', 'compare cooldowns, and print settings from thrifty to generous')
  .option('--json', 'print JSON')
  .option('--html <file>', 'also write plots, and a comparison of cooldowns')
  .action(async (files, options) => (await import('./simulate.js')).simulate(files, options));

program
  .command('check')
  .description('validate a settings file, the labels in a Compose file, or the annotations in Kubernetes manifests')
  .argument('[file...]', 'or - for standard input (default: wakegate.yaml)')
  .addOption(workloadKindsOption())
  .action(async (files, options) => (await import('./check.js')).check(files, options.workloadKinds));

withInstanceOptions(program.command('status'))
  .description('show each app, why it is in its state, what woke it, and who keeps it awake')
  .argument('[app]', 'only this one, as NAME or NAMESPACE/NAME')
  .addOption(namespaceOption("the namespace to show (default: the context's)"))
  .option('-A, --all-namespaces', 'show every namespace')
  .addOption(adminTokenOption('the token, if the admin port asks for one'))
  .option('--json', 'print JSON')
  .action(async (app, options) => (await import('./status.js')).status(app, options));

withInstanceOptions(program.command('report'))
  .description('show what was used and saved, also by apps that have gone')
  .addOption(
    new Option('--since <time>', 'a date, or a duration ago; the whole day counts, in UTC')
      .argParser(parserOf(pastTime))
      .default(pastTime.parse('7d'), '7d'),
  )
  .addOption(new Option('--until <time>', 'the end of the period, in the same way').argParser(parserOf(pastTime)))
  .option(
    '--by <label>',
    'group by a label of the Service, the workload or the Namespace; on one machine, by app (default: by namespace)',
  )
  .addOption(namespaceOption('only this namespace (default: all)'))
  .addOption(
    typed('--cpu-price <price>', 'what one core costs for an hour, in place of replica-cost-per-hour', positive),
  )
  .addOption(typed('--memory-price <price>', 'the same for one GiB', positive))
  .addOption(typed('--wakegate-namespace <name>', 'where Wakegate is installed', objectName, 'wakegate'))
  .addOption(adminTokenOption('the token, if the admin port asks for one'))
  .option('--json', 'print JSON')
  .addOption(new Option('--csv', 'print CSV').conflicts('json'))
  .action(async (options) => (await import('./report.js')).report(options));

const BY_HAND = {
  wake: 'wake an app and its dependencies, restart its cooldown, and wait until it is ready',
  sleep: 'put an app and its dependencies to sleep, once their requests have ended',
  restart: "replace an app's replicas",
};
for (const [action, description] of Object.entries(BY_HAND)) {
  const command = withInstanceOptions(program.command(action))
    .description(description)
    .argument('<app>', 'NAME on this machine, or NAMESPACE/SERVICE in the cluster of your kubeconfig')
    .option('-n, --namespace <name>', "the Service's namespace")
    .action(async (app, options) => (await import('./command.js')).command(action, app, options));
  if (action === 'wake')
    command.option('--for <duration>', 'keep it awake that long; 0 ends that', parserOf(duration()));
}

program
  .command('tune')
  .description('find how many requests one replica of your app can carry within a latency')
  .argument('<url>', 'one replica, reached directly')
  .addOption(typed('--latency <duration>', 'the latency to keep', duration(1), '200ms'))
  .addOption(typed('--percentile <rank>', 'p50, p90 or p99', oneOf('p50', 'p90', 'p99'), 'p99'))
  .addOption(typed('--step <duration>', 'how long each step lasts', duration(100), '5s'))
  .addOption(typed('--most <count>', 'the most requests in flight', whole(1), '1024'))
  .addOption(typed('--method <method>', 'the method', oneOf('GET', 'POST', 'PUT', 'PATCH', 'DELETE'), 'GET'))
  .option('--header <line>', 'NAME: VALUE; may be repeated', (line, lines: string[] = []) => [...lines, line])
  .option('--body <text>', 'the body')
  .option('--svg <file>', 'also write the plot')
  .action(async (url, options) => (await import('./tune.js')).tune(url, options));
