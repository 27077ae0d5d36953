import { z } from 'zod';
import { nearest } from '../settings/suggest.js';
import { APP_STATUS, type AppStatus, EXCLUSION, type Exclusion, PHASE_NAMES, phasesIn } from '../status/index.js';
import { bearerHeader } from '../support/bearer.js';
import { codeOf, messageOf, UserError } from '../support/errors.js';
import { formatDuration, printable, quote, round } from '../support/text.js';
import { findInstance, type InstanceOptions } from './find-instance.js';
import { formatTable } from './table.js';

const TIMEOUT_MS = 5000;
const SHOWN_WAKES = 5;
const HEADINGS = ['NAMESPACE', 'NAME', 'STATE', 'READY', 'REQ/S', 'IN FLIGHT', 'HELD', 'REASON'];

interface StatusOptions extends InstanceOptions {
  readonly json?: boolean;
  readonly adminToken?: string[];
}

/** `wanted` is NAME, or NAMESPACE/NAME. */
export async function status(wanted: string | undefined, options: StatusOptions): Promise<void> {
  const { url: base } = await findInstance(options, wanted?.replace(/^local\//, ''));
  const body = await fetchApps(base, options.adminToken?.[0]);
  const refusal = z.object({ error: z.string() }).safeParse(body).data;
  if (refusal) throw new UserError(printable(`${base} refuses: ${refusal.error}`));
  const reply = z.object({ apps: z.array(APP_STATUS), left: z.array(EXCLUSION).default([]) }).safeParse(body);
  if (!reply.success) throw new UserError(printable(`${base} does not respond as the admin port of Wakegate`));
  const isWanted = ({ namespace, name }: Exclusion | AppStatus): boolean =>
    [undefined, name, `${namespace}/${name}`].includes(wanted);
  const [apps, left] = [reply.data.apps.filter(isWanted), reply.data.left.filter(isWanted)];
  if (wanted !== undefined && apps.length + left.length === 0) {
    const names = reply.data.apps.map(({ namespace, name }) => (wanted.includes('/') ? `${namespace}/${name}` : name));
    throw new UserError(
      printable(
        `no app is named ${quote(wanted)}${names.length > 0 ? `; the nearest is "${nearest(wanted, names)}"` : ''}`,
      ),
    );
  }
  const table = apps.length > 0 ? formatTable([HEADINGS, ...apps.map(rowOf)]) : 'No apps.';
  const lines = left.map(({ namespace, name, reason }) =>
    printable(`${namespace}/${name} is excluded, and stays awake: ${reason}`),
  );
  console.log(
    options.json
      ? JSON.stringify(wanted === undefined ? body : { apps, left }, null, 2)
      : [table, ...lines, ...slowestWakes(apps)].join('\n'),
  );
}

function slowestWakes(apps: readonly AppStatus[]): string[] {
  const wakes = apps.flatMap(({ namespace, name, lastWakePhases, wakeAdvice = '' }) => {
    const phases = phasesIn(lastWakePhases ?? {});
    const totalMs = phases.reduce((sum, [, ms]) => sum + ms, 0);
    const parts = phases.map(([phase, ms]) => `${PHASE_NAMES[phase]} ${formatDuration(ms)}`).join(', ');
    const lines = ['', `${namespace}/${name} last woke in ${formatDuration(totalMs)}: ${parts}.`, wakeAdvice];
    return phases.length > 0 ? [{ totalMs, lines: lines.map(printable) }] : [];
  });
  return wakes
    .sort((a, b) => b.totalMs - a.totalMs)
    .slice(0, SHOWN_WAKES)
    .flatMap(({ lines }) => lines);
}

async function fetchApps(base: string, token: string | undefined): Promise<unknown> {
  try {
    const response = await fetch(`${base}/api/v1/apps`, {
      headers: bearerHeader(token),
      signal: AbortSignal.timeout(TIMEOUT_MS),
    });
    return await response.json().catch(() => undefined);
  } catch (error) {
    const cause = error instanceof Error && error.cause ? error.cause : error;
    const why = codeOf(cause) === 'ECONNREFUSED' ? 'nothing listens there' : messageOf(cause);
    throw new UserError(
      printable(`cannot reach ${base}: ${why}. Name the admin port with --url, or the settings file with -c.`),
    );
  }
}

function rowOf(app: AppStatus): (string | number)[] {
  const { desired, ready } = app.replicas;
  const reason = app.problem && !app.reason.includes(app.problem) ? `${app.reason}; ${app.problem}` : app.reason;
  return [
    app.namespace,
    app.name,
    app.state,
    `${ready}/${desired}`,
    round(app.requestRate),
    app.inFlight,
    app.held,
    reason,
  ];
}
