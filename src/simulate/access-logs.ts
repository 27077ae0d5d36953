import { parseTime } from './timestamps.js';

export interface Arrival {
  readonly at: number;
  /** Missing where the line does not say. */
  readonly app?: string | undefined;
}

/** `other` is a line of a known log that is no request. */
export type Reading = Arrival | 'other' | undefined;

// Both may follow a prefix, such as that of `kubectl logs --prefix`, a syslog or a virtual host.
const TEXT_LINE = /\[([^[\]]{19,40})\] (?:\S+ )?"/;
const OWN_TEXT_LINE = /^(\d\d):(\d\d):(\d\d) (?:(\S+): [A-Z-]+ \S+ \d{3} in \S+$)?/;
const TIME_KEYS = ['start_time', 'msec', 'time_iso8601', 'time_local', '@timestamp', 'timestamp', 'time'];
const HOST_KEYS = ['authority', ':authority', 'host', 'http_host', 'vhost', 'server_name'];
const DAY_MS = 86_400_000;

/** Reads the access logs of nginx, Envoy and Wakegate, as text or JSON. */
export class AccessLogReader {
  private lastClockAt = 0;

  read(line: string): Reading {
    const brace = line.search(/\{\s*"/);
    const fields = brace >= 0 && line.trimEnd().endsWith('}') ? parseObject(line.slice(brace)) : undefined;
    // Docker wraps each line in JSON.
    if (typeof fields?.log === 'string') return this.read(fields.log);
    return fields ? readJson(fields) : (readText(line) ?? this.readOwnText(line));
  }

  /** A terminal's log has only the time of day, so a jump back is the next day. */
  private readOwnText(line: string): Reading {
    const [whole, hours, minutes, seconds, app] = OWN_TEXT_LINE.exec(line) ?? [];
    if (whole === undefined) return undefined;
    const clock = ((Number(hours) * 60 + Number(minutes)) * 60 + Number(seconds)) * 1000;
    this.lastClockAt = clock + Math.max(0, Math.ceil((this.lastClockAt - clock - 60_000) / DAY_MS)) * DAY_MS;
    return app === undefined ? 'other' : { at: this.lastClockAt, app };
  }
}

function readText(line: string): Reading {
  const written = TEXT_LINE.exec(line)?.[1];
  const at = written === undefined ? undefined : parseTime(written);
  if (at === undefined) return undefined;
  const isEnvoy = written?.[4] === '-' && line.includes('Z] "');
  // In the default formats of Envoy and Istio, the last two quoted fields are the authority and the upstream.
  const quoted = isEnvoy ? (line.match(/"[^"]*"/g) ?? []) : [];
  return { at, app: quoted.length >= 6 ? hostName(quoted.at(-2)?.slice(1, -1)) : undefined };
}

function readJson(fields: Record<string, unknown>): Reading {
  const first = (keys: string[]): string | undefined =>
    keys
      .map((key) => fields[key])
      .find((value) => typeof value === 'string' || typeof value === 'number')
      ?.toString();
  const at = parseTime(first(TIME_KEYS) ?? '');
  if (at === undefined) return undefined;
  if (fields.type !== 'access')
    return 'level' in fields && 'msg' in fields ? 'other' : { at, app: hostName(first(HOST_KEYS)) };
  const { namespace, app, durationMs, healthCheck } = fields;
  if (healthCheck || typeof app !== 'string') return 'other';
  // Our own line is written when the request ends.
  return { at: at - (Number(durationMs) || 0), app: namespace === 'local' || !namespace ? app : `${namespace}/${app}` };
}

function hostName(host: string | undefined): string | undefined {
  return host === undefined || host === '-' || host === '' ? undefined : host.toLowerCase().replace(/:\d+$/, '');
}

function parseObject(text: string): Record<string, unknown> | undefined {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
