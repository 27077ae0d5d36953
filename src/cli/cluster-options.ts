import type { Command, Option } from 'commander';
import type { KubeconfigOptions } from '../kubernetes/api/kubeconfig/files.js';
import { objectName } from '../settings/cluster-settings.js';
import { type NamespaceDefault, namespaceDefaults } from '../settings/namespace-defaults.js';
import { address, httpUrl, type Subnet, subnet } from '../settings/network-values.js';
import { DEFAULT_MEMORY_BUDGET, memoryBudget } from '../settings/resources.js';
import { labelValues, type TrafficSource, trafficSources } from '../settings/traffic-sources.js';
import { boolean, duration, listOf, scalar, text } from '../settings/values.js';
import { type KindDefinition, workloadKinds } from '../settings/workload-kinds.js';
import type { Address } from '../support/address.js';
import type { LogOptions } from '../support/log.js';
import { type AdminOptions, typed, withAdminOptions, withKubeconfigOptions, withLogOptions } from './options.js';

export interface ScopeOptions {
  readonly namespace?: string;
  readonly watchNamespaces: readonly string[];
}

export interface ServerOptions extends ScopeOptions, LogOptions, AdminOptions {
  readonly admin: Address;
  readonly proxyService: string;
}

export interface ProxyOptions extends ServerOptions {
  readonly listen: Address;
  readonly tlsListen: Address;
  readonly secretNamespaces: readonly string[];
  readonly accessLog: boolean;
  readonly showClientAddresses: boolean;
  readonly trustedProxies?: readonly Subnet[];
  readonly memoryBudget: number;
  readonly awaitNetworkPolicy: boolean;
  readonly shutdownDelay: number;
  readonly drainTimeout: number;
}

export interface PrometheusOptions {
  readonly prometheusUrl?: string;
  readonly prometheusToken?: string;
  readonly prometheusTenant?: string;
  readonly prometheusMatch: Readonly<Record<string, string>>;
  readonly trafficSources: Readonly<Record<string, TrafficSource>>;
}

export interface ClusterOptions {
  readonly routeNamespaces: readonly string[];
  readonly namespaceDefaults: readonly NamespaceDefault[];
  readonly argoCdNamespace: string;
  readonly workloadKinds: readonly KindDefinition[];
}

export interface ControllerOptions extends ServerOptions, PrometheusOptions, ClusterOptions {
  readonly bypassAfter: number;
  readonly settle: number;
  readonly proxyMinReady: number;
  readonly podDeletionCost: boolean;
  readonly promptProbes: boolean;
  readonly rebalance: boolean;
  readonly checkPortRange: boolean;
  readonly standby: boolean;
  readonly suspend: boolean;
  readonly yieldReplicas: boolean;
  readonly scalerListen?: Address;
  readonly envoyScrape: readonly string[];
  readonly envoySinkToken?: string;
  readonly prometheusScrapeInterval: number;
  readonly externalMetricsListen?: Address;
  readonly externalMetricsCert?: string;
  readonly externalMetricsKey?: string;
}

export interface DetachOptions extends ScopeOptions, KubeconfigOptions {
  readonly dryRun?: boolean;
  readonly keepFrontServices?: boolean;
  readonly yieldReplicas: boolean;
  readonly suspend: boolean;
  readonly workloadKinds?: readonly KindDefinition[];
  readonly wakeTimeout: number;
  readonly settle: number;
}

const scrapeTarget = scalar('a URL, or NAMESPACE/SERVICE:PORT', (written) => {
  const isUrl = httpUrl.safeParse(written).success;
  return isUrl || /^[a-z0-9-]+\/[a-z0-9-]+:\d{1,5}$/.test(written) ? written : undefined;
});

function withScope(command: Command): Command {
  return command
    .addOption(
      typed('-n, --namespace <name>', "Wakegate's own namespace (default: the pod's, or wakegate)", objectName),
    )
    .addOption(typed('--watch-namespaces <names>', 'look for apps only in these', listOf(objectName), ''));
}

function withYield(command: Command): Command {
  const meaning = "give up the ownership of a workload's replicas after scaling, so that Helm 4 meets no conflict";
  return command.addOption(typed('--yield-replicas <boolean>', meaning, boolean, 'true'));
}

export function workloadKindsOption(): Option {
  return typed('--workload-kinds <json>', "the chart's value workloadKinds", workloadKinds, '{}');
}

/** What the controller is told about the cluster, and a plan must know too. */
export function withClusterOptions(command: Command): Command {
  return command
    .addOption(
      typed(
        '--route-namespaces <names>',
        "whose mesh routes and policies may name any namespace's Services",
        listOf(objectName),
        'istio-system,istio-ingress',
      ),
    )
    .addOption(
      typed(
        '--namespace-defaults <json>',
        'annotations for Namespaces, as a list of {names, selector, settings}',
        namespaceDefaults,
        '[]',
      ),
    )
    .addOption(workloadKindsOption())
    .addOption(typed('--argo-cd-namespace <name>', 'where argocd-cm is read', objectName, 'argocd'));
}

/** By Mimir's rules. Several are joined with `|`. */
const tenantId = scalar('a tenant such as team-a', (written) =>
  /^[\w!.*'()|-]+$/.test(written) ? written : undefined,
);

export function withPrometheusOptions(command: Command, meaning: string): Command {
  return command
    .addOption(typed('--prometheus-url <url>', meaning, httpUrl))
    .addOption(typed('--prometheus-token <token>', 'a bearer token for Prometheus', text.trim()))
    .addOption(typed('--prometheus-tenant <id>', 'sent as X-Scope-OrgID, for Mimir and Cortex', tenantId))
    .addOption(typed('--prometheus-match <json>', 'labels that every series must have', labelValues, '{}'))
    .addOption(typed('--traffic-sources <json>', 'further traffic sources, by name', trafficSources, '{}'));
}

function withServerOptions(command: Command): Command {
  return withAdminOptions(withScope(withLogOptions(command)))
    .addOption(typed('--admin <address>', 'the admin port', address, ':9090'))
    .addOption(
      typed('--proxy-service <name>', "the Service with the proxies' admin ports", objectName, 'wakegate-proxy-admin'),
    );
}

export function withProxyOptions(command: Command): Command {
  return withServerOptions(command)
    .addOption(typed('--listen <address>', 'the shared listener', address, ':8080'))
    .addOption(typed('--tls-listen <address>', 'the shared listener for TLS', address, ':8443'))
    .addOption(typed('--secret-namespaces <names>', 'where certificates may be read', listOf(objectName), ''))
    .addOption(typed('--access-log [boolean]', 'log a line for each request', boolean, 'false').preset('true'))
    .addOption(
      typed(
        '--show-client-addresses <boolean>',
        "name a client's address in a wake's cause, and in status",
        boolean,
        'true',
      ),
    )
    .addOption(
      typed(
        '--trusted-proxies <ranges>',
        'whose X-Forwarded-* and Forwarded are believed (default: all)',
        listOf(subnet),
      ),
    )
    .addOption(
      typed(
        '--memory-budget <amount>',
        'what connections, held requests and unread responses may use',
        memoryBudget,
        DEFAULT_MEMORY_BUDGET,
      ),
    )
    .addOption(
      typed(
        '--await-network-policy <boolean>',
        "be unready until a controller has opened the apps' ports",
        boolean,
        'false',
      ),
    )
    .addOption(typed('--shutdown-delay <duration>', 'after SIGTERM, how long to go on accepting', duration(), '10s'))
    .addOption(
      typed('--drain-timeout <duration>', 'after that delay, how long open requests get to finish', duration(), '135s'),
    );
}

export function withControllerOptions(command: Command): Command {
  const fallback = process.env.HTTP_HEALTHCHECK_DEBOUNCER_SECONDS;
  // The other name is read through the same parser, so that an error in it is reported in the same way.
  if (fallback) process.env.WAKEGATE_BYPASS_AFTER ??= fallback;
  return withPrometheusOptions(
    withClusterOptions(withYield(withServerOptions(command))),
    'the Prometheus that traffic-source reads',
  )
    .addOption(
      typed('--settle <duration>', 'how long an ingress takes to follow a change of endpoints', duration(100), '5s'),
    )
    .addOption(
      typed('--proxy-min-ready <duration>', "the minReadySeconds of the proxies' Deployment", duration(), '3s'),
    )
    .addOption(
      typed('--pod-deletion-cost <boolean>', 'annotate pods, so that scaling down takes the idlest', boolean, 'false'),
    )
    .addOption(
      typed(
        '--prompt-probes <boolean>',
        'annotate starting pods, so that the kubelet probes them sooner',
        boolean,
        'false',
      ),
    )
    .addOption(typed('--rebalance <boolean>', "evict one of Wakegate's pods when all share a node", boolean, 'false'))
    .addOption(
      typed(
        '--check-port-range <boolean>',
        'bypass the proxies if a NetworkPolicy closes their ports',
        boolean,
        'false',
      ),
    )
    .addOption(typed('--standby <boolean>', 'watch, label and resize pods, for sleep-by: shrink', boolean, 'false'))
    .addOption(typed('--suspend <boolean>', 'watch and suspend CronJobs and CloudNativePG Clusters', boolean, 'false'))
    .addOption(typed('--scaler-listen <address>', "the gRPC port, for KEDA and for Envoy's metrics sink", address))
    .addOption(
      typed('--envoy-scrape <targets>', 'Envoys to scrape: URLs, or NAMESPACE/SERVICE:PORT', listOf(scrapeTarget), ''),
    )
    .addOption(typed('--envoy-sink-token <token>', "accept Envoy's metrics sink with this token", text.trim()))
    .addOption(
      typed(
        '--prometheus-scrape-interval <duration>',
        'how often Prometheus scrapes the traffic sources',
        duration(1000),
        '30s',
      ),
    )
    .addOption(typed('--external-metrics-listen <address>', "where to serve the HPA's external metrics", address))
    .addOption(typed('--external-metrics-cert <pem>', 'the certificate of the external metrics', text))
    .addOption(typed('--external-metrics-key <pem>', 'the key of that certificate', text))
    .addOption(
      typed(
        '--bypass-after <duration>',
        'time with no healthy proxy before traffic goes around them',
        duration(1000),
        '5s',
      ),
    );
}

export function withDetachOptions(command: Command): Command {
  return withYield(withScope(withKubeconfigOptions(command)))
    .option('--dry-run', 'only say what would be done')
    .option(
      '--keep-front-services',
      'turn every front Service into an ordinary one, for routes that Wakegate cannot see',
    )
    .addOption(typed('--suspend <boolean>', 'look for CronJobs and CloudNativePG Clusters to resume', boolean, 'true'))
    .addOption(
      typed(
        '--workload-kinds <json>',
        "the chart's value workloadKinds (default: the kinds that apps use)",
        workloadKinds,
      ),
    )
    .addOption(typed('--wake-timeout <duration>', 'how long to wait for an app to become ready', duration(), '4m'))
    .addOption(typed('--settle <duration>', 'how long a front Service outlives the routes to it', duration(), '5s'));
}
