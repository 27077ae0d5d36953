import { z } from 'zod';
import { quote } from '../support/text.js';
import { APP_SCHEMA, type AppSettings, AUTOSCALING_KEYS, completeApp, type PlatformDefaults } from './app-settings.js';
import { requests } from './resources.js';
import { keysOf, optional, type Reading, readerOf, setting, type ValidationError, type Written } from './schema.js';
import { time } from './time.js';
import { SOURCE_NAME } from './traffic-sources.js';
import { boolean, listOf, oneOf, scalar } from './values.js';
import { OBJECT_NAME, parseWorkload } from './workload-names.js';

export const ANNOTATION_PREFIX = 'wakegate.dev/';

export const CLUSTER_DEFAULTS: PlatformDefaults = { hosts: [], maxReplicas: 100 };

/** Proxy ports are shared by the whole cluster. */
const MOST_PORTS = 32;

export const objectName = scalar('the name of an object in this namespace', (written) =>
  OBJECT_NAME.test(written) ? written : undefined,
);

const STANDBY_CPU = '10m';

export const CLUSTER_SCHEMA = z.object({
  enabled: setting(
    boolean,
    'false',
    '`"true"` opts the Service in, or [a whole Namespace](../how-to/preview-namespace.md).',
  ),
  workload: optional(
    scalar('NAME or KIND/NAME of a workload in this namespace', parseWorkload),
    '`[kind/]name` of a Deployment, StatefulSet, Argo Rollout or [other workload](../how-to/operators.md) in the same namespace.',
    'the one whose pods the Service selects',
  ),
  port: optional(
    listOf(objectName).refine(
      (ports) => ports.length > 0 && ports.length <= MOST_PORTS,
      `expected 1 to ${MOST_PORTS} ports`,
    ),
    'The Service ports that go through the proxies, by name or number. The shared listener uses the first.',
    'every TCP port',
  ),
  tlsSecretName: optional(objectName, 'A Secret in the same namespace: TLS in, and verified TLS on to the app.'),
  earlyReady: setting(
    boolean,
    'true',
    "While requests are held, [run the pod's probes at once](../how-to/fast-wakes.md#probes) instead of waiting for the kubelet's next turn.",
  ),
  sleepBy: setting(
    oneOf('stop', 'shrink'),
    'stop',
    '`shrink` keeps one pod in [standby](../how-to/fast-wakes.md#standby), with lower resource requests, instead of scaling to zero.',
  ),
  standbyRequests: setting(
    requests.transform((named) => ({ cpu: STANDBY_CPU, ...named })),
    `cpu=${STANDBY_CPU}`,
    'The requests of each container in standby, as in `cpu=10m,memory=64Mi`. Memory is lowered only if it is named.',
  ),
  trafficAutowire: setting(
    listOf(oneOf('ingress', 'httproute', 'grpcroute', 'virtualservice', 'service', 'false')).refine(
      (kinds) => kinds.length === 1 || !kinds.includes('false'),
      'false cannot be combined with a kind of route',
    ),
    'ingress,httproute,virtualservice',
    'The kinds of route to rewire, or `false` for none. `grpcroute` is also accepted, and `httproute` covers GRPCRoutes too. `service` chooses [selector takeover](../concepts/interception.md#selector-takeover), as Wakegate does by itself if this is not set and [Argo CD or Flux manages the route](../how-to/gitops.md).',
  ),
  backendService: optional(
    objectName,
    'With selector takeover, on a Service that you wrote without a selector: the Service that selects the pods.',
  ),
  safetyNet: setting(
    boolean,
    'true',
    'While the app is idle or asleep, its own Service gets the proxies as fallback endpoints, so that any client wakes it.',
  ),
  externalProxyMetricKey: optional(
    scalar('the name of an Envoy cluster', (written) => (/^\S{1,512}$/.test(written) ? written : undefined)),
    "The Envoy cluster whose traffic counts as this app's.",
  ),
  trafficSource: optional(
    scalar("the name of a source in the chart's values, such as traefik", (written) =>
      SOURCE_NAME.test(written.toLowerCase()) ? written.toLowerCase() : undefined,
    ),
    "The metrics in Prometheus that give this app's load: `traefik`, `ingress-nginx`, `istio`, `linkerd`, or [one of the chart's](../how-to/prometheus-source.md#add-your-own-source).",
  ),
  discardData: setting(
    boolean,
    'false',
    'Scale the workload down although that [would lose its data](blockers.md#data-that-would-be-lost). It may also stand on the workload.',
  ),
  awakeUntil: optional(
    time,
    'A time, such as `2027-01-31T18:00:00Z`, until which the app is kept awake. With no zone it is UTC. [`wakegate wake --for`](../how-to/troubleshoot.md#keep-an-app-awake) sets it.',
  ),
  wakeOnDeploy: setting(
    boolean,
    'true',
    'A new pod template wakes a sleeping workload once, so that a broken version is found at once.',
  ),
  suspendWhileAsleep: setting(
    boolean,
    'false',
    'On a CronJob, or on a Namespace for all of its CronJobs: [suspend it while the namespace sleeps](../how-to/operators.md#cronjobs).',
  ),
  handOff: setting(
    boolean,
    'false',
    'With `traffic-source` or `external-proxy-metric-key`: route around the proxies while the app is busy.',
  ),
});

export type ClusterSettings = AppSettings & Readonly<z.output<typeof CLUSTER_SCHEMA>>;

export interface ServicePort {
  readonly name?: string;
  readonly port: number;
  readonly protocol?: string;
}

export interface ServiceShape<Port extends ServicePort = ServicePort> {
  readonly ports?: readonly Port[];
  readonly selector?: Readonly<Record<string, string>>;
  readonly type?: string;
}

const ALL_FIELDS = APP_SCHEMA.extend(CLUSTER_SCHEMA.shape);
const readFields = readerOf(ALL_FIELDS);
export const SETTING_KEYS: readonly string[] = keysOf(ALL_FIELDS);

/** These say something of one Service, so a Namespace cannot set them. */
export const UNINHERITED_KEYS: readonly string[] = [
  'workload',
  'backend-service',
  'port',
  'protocol',
  'hosts',
  'tls-secret-name',
  'idle-path',
  'external-proxy-metric-key',
  'exclusive-group',
  'fallback',
];
export const UNINHERITED = 'it belongs on a Service, and a Namespace does not pass it on';

/** What a Namespace with these settings passes on to its Services. */
export function passedOn(defaults: Iterable<readonly [string, string]> = []): Map<string, string> {
  // That one is for its CronJobs.
  return new Map([...defaults].filter(([key]) => !UNINHERITED_KEYS.includes(key) && key !== 'suspend-while-asleep'));
}

/** A second replica of a database is no more capacity, so only a web workload takes its count from its Namespace. */
export function withoutReplicaCounts(defaults: ReadonlyMap<string, string>, own: Written): Map<string, string> {
  const autoscalesItself = AUTOSCALING_KEYS.some((key) => own.has(key));
  const withheld = ['min-replicas', 'schedule', ...(autoscalesItself ? [] : AUTOSCALING_KEYS)];
  return new Map([...defaults].filter(([key]) => !withheld.includes(key)));
}

/** What Wakegate itself writes on objects, under the same prefix. */
const OWN_MARKS = new Set(['wired', 'restore', 'copied', 'selector', 'sleep-asked', 'wake-asked', 'suspended']);

export function isSettingKey(key: string): boolean {
  return key.startsWith(ANNOTATION_PREFIX) && !OWN_MARKS.has(key.slice(ANNOTATION_PREFIX.length));
}

/** The user's settings, by their key without the prefix. */
export function ownAnnotations(annotations: Readonly<Record<string, string>> = {}): Map<string, string> {
  const own = Object.entries(annotations).filter(([key]) => isSettingKey(key));
  return new Map(own.map(([key, value]) => [key.slice(ANNOTATION_PREFIX.length), value]));
}

/** A misspelt value counts as opting in, so that it is reported, and does not undo an app. */
export function isOptedIn(annotations: Readonly<Record<string, string>> | undefined): boolean {
  return annotatedChoice(annotations) === true;
}

/** What an object's own `enabled` annotation says, if it is there. */
export function annotatedChoice(annotations: Readonly<Record<string, string>> | undefined): boolean | undefined {
  return choiceOf(annotations?.[`${ANNOTATION_PREFIX}enabled`]);
}

/** What `enabled` says, if it is there. */
export function choiceIn(written: ReadonlyMap<string, string> | undefined): boolean | undefined {
  return choiceOf(written?.get('enabled'));
}

/** What `discard-data` says, if it is there. A misspelt value keeps the data. */
export function discardChoiceIn(written: ReadonlyMap<string, string> | undefined): boolean | undefined {
  return consentIn(written, 'discard-data');
}

/** What a key that allows something says, if it is there. A misspelt value allows nothing. */
export function consentIn(written: ReadonlyMap<string, string> | undefined, key: string): boolean | undefined {
  const value = written?.get(key);
  return value === undefined ? undefined : boolean.safeParse(value).data === true;
}

function choiceOf(enabled: string | undefined): boolean | undefined {
  return enabled === undefined ? undefined : boolean.safeParse(enabled).data !== false;
}

export function readAnnotations(written: Written): Reading<ClusterSettings> {
  const { settings, validationErrors } = readFields(written);
  if (validationErrors) return { validationErrors };
  const { handOff, externalProxyMetricKey, trafficSource } = settings;
  if (handOff && !externalProxyMetricKey && !trafficSource)
    return { validationErrors: [{ key: 'hand-off', cause: 'it needs external-proxy-metric-key or traffic-source' }] };
  if (externalProxyMetricKey && trafficSource)
    return {
      validationErrors: [{ key: 'traffic-source', cause: 'it cannot be combined with external-proxy-metric-key' }],
    };
  if (settings.protocol === 'tcp' && settings.tlsSecretName)
    return { validationErrors: [{ key: 'tls-secret-name', cause: 'with protocol: tcp, TLS passes through as it is' }] };
  if (requestedMode(settings) === 'metrics-only' && !settings.safetyNet)
    return {
      validationErrors: [{ key: 'safety-net', cause: 'in metrics-only mode, only the safety net can wake the app' }],
    };
  if (settings.exclusiveGroup !== undefined && settings.sleepBy === 'shrink')
    return {
      validationErrors: [{ key: 'sleep-by', cause: 'a pod in standby would keep what its exclusive-group shares' }],
    };
  if (settings.exclusiveGroup !== undefined && (handOff || requestedMode(settings) === 'metrics-only'))
    return {
      validationErrors: [
        {
          key: 'exclusive-group',
          cause: 'its turns need every request to pass the proxies, so neither hand-off nor metrics-only mode',
        },
      ],
    };
  return completeApp(settings, written, CLUSTER_DEFAULTS);
}

/** For annotations that a controller has accepted. It may be of a later release, so what is unknown here is left out. */
export function readAccepted(annotations: Readonly<Record<string, string>>): ClusterSettings {
  const written = new Map(Object.entries(annotations));
  for (;;) {
    const { settings, validationErrors } = readAnnotations(written);
    if (settings) return settings;
    if (!validationErrors.map(({ key }) => written.delete(key)).includes(true)) written.clear();
  }
}

/** Reads a Service's annotations, and checks them against its spec. */
export function readService(written: Written, service: ServiceShape): Reading<ClusterSettings> {
  const reading = readAnnotations(written);
  const validationErrors = reading.settings?.enabled ? validationErrorsAgainst(reading.settings, service) : [];
  return validationErrors.length > 0 ? { validationErrors } : reading;
}

export function frontedPorts<Port extends ServicePort>(settings: ClusterSettings, service: ServiceShape<Port>): Port[] {
  const tcp = tcpPorts(service);
  const named = new Set(settings.port?.flatMap((wanted) => tcp.filter((port) => isPort(port, wanted))));
  // The last good settings may name a port that has since been renamed.
  return (named.size > 0 ? [...named] : tcp).slice(0, MOST_PORTS);
}

/** The interception modes. `backend` is a takeover of a Service that its owner wrote without a selector. */
export const MODES = ['rewire', 'takeover', 'backend', 'metrics-only'] as const;
export type Mode = (typeof MODES)[number];

export function requestedMode({
  trafficAutowire,
  trafficSource,
  backendService,
}: Pick<ClusterSettings, 'trafficAutowire' | 'trafficSource' | 'backendService'>): Mode {
  if (trafficAutowire.includes('service')) return backendService === undefined ? 'takeover' : 'backend';
  return trafficSource !== undefined && trafficAutowire.includes('false') ? 'metrics-only' : 'rewire';
}

export function canBeFronted(service: ServiceShape): boolean {
  return service.type !== 'ExternalName' && tcpPorts(service).length > 0;
}

export function isPort({ name, port }: ServicePort, wanted: string | number): boolean {
  return name === wanted || String(port) === String(wanted);
}

export function tcpPorts<Port extends ServicePort>({ ports = [] }: ServiceShape<Port>): Port[] {
  return ports.filter(({ protocol = 'TCP' }) => protocol === 'TCP');
}

function validationErrorsAgainst(settings: ClusterSettings, service: ServiceShape): ValidationError[] {
  const tcp = tcpPorts(service);
  const hasSelector = Object.keys(service.selector ?? {}).length > 0;
  const isServiceMode = settings.trafficAutowire.includes('service');
  const missing = settings.port?.find((wanted) => !tcp.some((port) => isPort(port, wanted)));
  const known = tcp
    .slice(0, MOST_PORTS)
    .map(({ name, port }) => (name ? `${name} (${port})` : port))
    .join(', ');
  if (service.type === 'ExternalName') return [{ key: 'enabled', cause: 'an ExternalName Service has no pods' }];
  if (tcp.length === 0) return [{ key: 'enabled', cause: 'the Service has no TCP port' }];
  if (missing !== undefined)
    return [{ key: 'port', cause: `the Service has no TCP port ${quote(missing)}, only ${known}` }];
  if (!settings.port && tcp.length > MOST_PORTS)
    return [{ key: 'port', cause: `name the ports to front, at most ${MOST_PORTS}` }];
  if (isServiceMode && settings.backendService) {
    const cause = 'it is for a Service without a selector; remove it, and Wakegate takes over the selector of this one';
    return hasSelector ? [{ key: 'backend-service', cause }] : [];
  }
  if (settings.backendService) return [{ key: 'backend-service', cause: 'it needs "service" in traffic-autowire' }];
  return hasSelector ? [] : [{ key: 'enabled', cause: 'the Service has no selector; see backend-service' }];
}
