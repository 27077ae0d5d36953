import { z } from 'zod';
import {
  affinity,
  appName,
  dependency,
  exactPath,
  headerMatch,
  hostPattern,
  idlePath,
  pathPattern,
  pathPrefix,
} from './network-values.js';
import { page, pageOrBoolean } from './pages.js';
import { schedule } from './schedule.js';
import { optional, type Reading, setting, type ValidationError, type Written } from './schema.js';
import { userAgents } from './user-agents.js';
import {
  boolean,
  duration,
  durationOrAuto,
  durationOrNever,
  limitOrOff,
  listOf,
  oneOf,
  positive,
  whole,
} from './values.js';

const HOUR_MS = 3_600_000;
const DEFAULT_COOLDOWN_MS = 300_000;
const MAX_BUCKETS = 3600;
const MAX_CLAIMS = 1000;
export const AUTOSCALING_KEYS = ['scaling-metric', 'target-value', 'max-replicas'];

/** The settings that mean the same on every platform. Durations are read into milliseconds. */
export const APP_SCHEMA = z.object({
  hosts: optional(
    listOf(hostPattern),
    'The hosts that the app serves on the [shared listener](../concepts/requests.md#finding-the-app). `*.example.com` matches one label; `*` matches every host.',
    'locally `*`; none in a cluster',
  ),
  pathPrefixes: setting(
    listOf(pathPrefix).refine((prefixes) => prefixes.length > 0, 'expected at least one path'),
    '/',
    'The paths that it serves there, as whole segments, case-sensitive. A trailing `/` is ignored.',
  ),
  matchHeaders: setting(
    listOf(headerMatch),
    '',
    'On the shared listener a request must also have each of these: `NAME=VALUE`, or `NAME` with any value.',
  ),
  stripPrefix: setting(boolean, 'false', 'Take the matched prefix off the path, and send it in `X-Forwarded-Prefix`.'),
  scalingMetric: setting(
    oneOf('concurrency', 'request-rate'),
    'concurrency',
    'What to scale on: `concurrency` (requests in flight or held) or `request-rate` (requests a second).',
  ),
  targetValue: setting(
    positive,
    '100',
    'How much of that metric one replica should carry. Fractions are allowed.',
    '`100`, or a lower `max-concurrency`',
  ),
  window: setting(duration(100, 24 * HOUR_MS), '1m', 'The time over which load is averaged.'),
  granularity: setting(duration(10, HOUR_MS), '1s', `The size of the window's buckets; at most ${MAX_BUCKETS} fit.`),
  minReplicas: setting(whole(0), '0', 'The lowest replica count. Above 0, the app never sleeps.'),
  maxReplicas: optional(whole(1), 'The most replicas that load can ask for.', 'locally `10`; `100` in a cluster'),
  scaleDownDelay: setting(duration(), '30s', 'How long a lower replica count must hold before it is applied.'),
  cooldownPeriod: setting(
    durationOrAuto,
    '5m',
    'Time with nothing in flight or held before the app sleeps. `auto` learns when the app is used, and wakes it ahead of time.',
  ),
  stopAfter: setting(
    durationOrNever,
    'never',
    'With `sleep-by: shrink`, `freeze` or `command`: how long the app stays that way before it is [scaled to zero](../how-to/fast-wakes.md#go-on-to-zero).',
  ),
  idlePath: optional(
    idlePath,
    'The app sleeps only when [a GET here](../how-to/background-work.md) returns 2xx on every replica. `:PORT/PATH` names another port. In a cluster it may also stand on the workload.',
  ),
  coldStartWorth: setting(
    duration(1000),
    '2h30m',
    'With `auto`: the idle replica time that one avoided cold start is worth.',
  ),
  schedule: setting(
    schedule,
    '',
    'Minimum replicas by the clock: `CRON for DURATION min N [in ZONE]`, separated by `;`.',
  ),
  replicaCostPerHour: optional(positive, 'What a replica costs, in any currency, for the savings estimate.'),
  budgetPerHour: optional(
    positive,
    'Caps scaling out at this budget divided by `replica-cost-per-hour`. It never blocks the first replica or a minimum.',
  ),
  holdTimeout: setting(duration(1), '2m', 'The longest wait for a replica; then 504.'),
  maxHeld: setting(whole(1), '10000', 'Waiting requests for each app and proxy; then 503 with `Retry-After`.'),
  maxConcurrency: setting(
    limitOrOff,
    'off',
    'A hard cap on requests in flight per replica, [over all proxies](../how-to/model-servers.md#limit-the-requests-that-a-replica-takes). The rest wait in order.',
  ),
  exclusiveGroup: optional(
    appName,
    'Apps with the same name here [take turns](../how-to/model-servers.md#share-gpus), as when they share a GPU. In a cluster, a group belongs to its namespace. On one machine, each app has one replica.',
  ),
  groupSize: optional(
    whole(1),
    'How many apps of the `exclusive-group` may be awake at once. If they differ, the lowest that is set holds.',
    '`1`',
  ),
  fallback: optional(
    appName,
    'Another app of the namespace, which [takes the requests](../how-to/model-servers.md#fall-back-to-a-smaller-model) that would wait for a start, or find the queue full.',
  ),
  fallbackAfter: setting(duration(), '0s', 'How long a request waits for a start before it goes to the `fallback`.'),
  responseTimeout: setting(
    duration(1),
    '5m',
    "From the request's last byte to the response's headers, or for an app that stops reading; then 504. Bodies and tunnels have no limit.",
  ),
  uploadIdleTimeout: setting(
    duration(1),
    '5m',
    'Silence inside a request body of declared length; then 408. Streams and tunnels have no limit.',
  ),
  affinity: optional(
    affinity,
    'Keeps a [session](../concepts/replicas.md#sessions) on one replica: by `cookie`, `client-address` or `header:NAME`.',
    '`off`, or what the Service or its route asks for',
  ),
  healthcheckPath: setting(
    listOf(exactPath),
    '',
    'Exact paths whose requests are health checks. These are never counted, and never wake the app. The query is ignored.',
  ),
  healthcheckResponse: setting(
    oneOf('passthrough', 'static'),
    'passthrough',
    '`passthrough` responds with 200 for the app only while it has no ready replica; `static` always does.',
  ),
  ignorePaths: setting(
    listOf(pathPattern),
    '',
    '[Path patterns](../concepts/requests.md#ignored-paths) with `*`. Their requests are forwarded while the app runs, but never count or wake it. A sleeping app responds with 503.',
  ),
  ignoreUserAgents: setting(
    userAgents,
    '',
    'A GET, HEAD or OPTIONS whose `User-Agent` contains one of these, in any letter case, is a health check.',
  ),
  ignoreStreamsAfter: setting(
    durationOrNever.refine((ms) => ms >= 100, 'expected 100ms or more, or never'),
    'never',
    'A WebSocket or event stream with no message for this long [no longer keeps the app awake](../concepts/requests.md#idle-streams).',
  ),
  ignoreProbes: setting(
    boolean,
    'true',
    '[Well-known probes and scrapers](../concepts/requests.md#health-checks) count as health checks.',
  ),
  waitingPage: setting(
    pageOrBoolean,
    'false',
    "While the app wakes, a browser's page load gets a 503 page that refreshes itself: ours with `true`, or [your own](../how-to/pages.md). Other requests are still held.",
  ),
  maintenance: setting(boolean, 'false', 'Everything but health checks gets a 503 page, and nothing wakes the app.'),
  maintenancePage: optional(page, '[Your own page](../how-to/pages.md) for `maintenance`.'),
  protocol: optional(
    oneOf('http1', 'h2c', 'tcp'),
    'What the app speaks: `http1`, `h2c` for HTTP/2 and gRPC, or [`tcp`](../concepts/requests.md#tcp-connections) for anything else.',
    "from the port's `appProtocol`; else `http1`, but `h2c` for gRPC calls",
  ),
  wakeWith: setting(
    listOf(dependency),
    '',
    'Apps in the same namespace that wake, and stay awake, with this one. In a cluster also `KIND/NAME`, such as `deployment/worker`, for a workload of [any known kind](../how-to/operators.md) that has no Service.',
  ),
});

type Parsed = z.output<typeof APP_SCHEMA>;

export interface PlatformDefaults {
  readonly hosts: string[];
  readonly maxReplicas: number;
}

export type AppSettings = Readonly<Omit<Parsed, keyof PlatformDefaults | 'cooldownPeriod'>> &
  PlatformDefaults & {
    /** Whether the user asked Wakegate to set the count above zero. */
    readonly autoscale: boolean;
    /** With `auto`, the default, which holds while the history says little. */
    readonly cooldownPeriod: number;
    readonly isCooldownAuto: boolean;
  };

/** Fills in the defaults that differ by platform, and checks the settings against each other. */
export function completeApp<Own extends Parsed>(
  parsed: Own,
  written: Written,
  defaults: PlatformDefaults,
): Reading<Omit<Own, 'cooldownPeriod'> & AppSettings> {
  const scheduled = Math.max(0, ...parsed.schedule.map(({ replicas }) => replicas));
  const maxReplicas = parsed.maxReplicas ?? Math.max(defaults.maxReplicas, parsed.minReplicas, scheduled);
  const granularity = written.has('granularity')
    ? parsed.granularity
    : Math.max(Math.min(parsed.granularity, parsed.window), Math.ceil(parsed.window / MAX_BUCKETS));
  const validationErrors: ValidationError[] = [];
  if (parsed.minReplicas > maxReplicas) {
    validationErrors.push({
      key: 'min-replicas',
      cause: `${parsed.minReplicas} is above max-replicas (${maxReplicas})`,
    });
  }
  if (scheduled > maxReplicas)
    validationErrors.push({ key: 'schedule', cause: `min ${scheduled} is above max-replicas (${maxReplicas})` });
  if (parsed.budgetPerHour !== undefined && parsed.replicaCostPerHour === undefined) {
    validationErrors.push({ key: 'budget-per-hour', cause: 'it needs replica-cost-per-hour' });
  }
  // Beside `sleep-by: stop` they may be a Namespace's, and meant for other apps.
  for (const key of written.has('sleep-by') ? [] : ['stop-after', 'standby-requests'].filter((one) => written.has(one)))
    validationErrors.push({ key, cause: 'it needs sleep-by' });
  if (granularity > parsed.window) validationErrors.push({ key: 'granularity', cause: 'it is longer than the window' });
  if (parsed.window / granularity > MAX_BUCKETS) {
    validationErrors.push({ key: 'granularity', cause: `it cuts the window into more than ${MAX_BUCKETS} buckets` });
  }
  if ((parsed.hosts?.length ?? 1) * parsed.pathPrefixes.length > MAX_CLAIMS) {
    validationErrors.push({ key: 'hosts', cause: `with path-prefixes, these make more than ${MAX_CLAIMS} rules` });
  }
  if (parsed.protocol === 'tcp' && parsed.hosts?.length)
    validationErrors.push({
      key: 'hosts',
      cause: 'a TCP connection names no host, so it cannot use the shared listener',
    });
  if (parsed.protocol === 'tcp' && parsed.fallback !== undefined)
    validationErrors.push({ key: 'fallback', cause: 'only HTTP requests can go to another app' });
  if (validationErrors.length > 0) return { validationErrors };
  const autoscale = AUTOSCALING_KEYS.some((key) => written.has(key));
  // Requests beyond the cap only wait, so a higher target would never be reached in time.
  const followsCap = !written.has('target-value') && parsed.scalingMetric === 'concurrency';
  const targetValue = followsCap ? Math.min(parsed.targetValue, parsed.maxConcurrency) : parsed.targetValue;
  const isCooldownAuto = parsed.cooldownPeriod === 'auto';
  const cooldownPeriod = parsed.cooldownPeriod === 'auto' ? DEFAULT_COOLDOWN_MS : parsed.cooldownPeriod;
  return {
    settings: {
      ...parsed,
      targetValue,
      cooldownPeriod,
      isCooldownAuto,
      hosts: parsed.hosts ?? defaults.hosts,
      maxReplicas,
      granularity,
      autoscale,
    },
  };
}

export interface Claim {
  readonly host: string;
  readonly path: string;
  /** Its `match-headers` as one text, which tells claims on the same path apart. */
  readonly headers?: string | undefined;
}

/** What the app asks for on the shared listener. */
export function claimsOf({ hosts, pathPrefixes, matchHeaders }: AppSettings): Claim[] {
  const headers = matchHeaders.toSorted().join() || undefined;
  return hosts.flatMap((host) => pathPrefixes.map((path) => ({ host, path, headers })));
}

/** The lowest that one of a group's apps sets. */
export function groupSizeOf(members: readonly Pick<AppSettings, 'groupSize'>[]): number {
  const sizes = members.flatMap(({ groupSize }) => groupSize ?? []);
  return sizes.length > 0 ? Math.min(...sizes) : 1;
}
