import { describeCaller } from '../proxy/index.js';
import { type AppStatus, PHASE_NAMES, phasesIn, type StatusList } from '../status/index.js';
import { formatDuration, formatTime, plural, printable, round } from '../support/text.js';
import { formatTable } from './table.js';

const HEADINGS = ['NAMESPACE', 'NAME', 'STATE', 'READY', 'REQ/S', 'IN FLIGHT', 'HELD', 'REASON'];
const DETAILED_APPS = 10;

/** `place` says where it has looked. */
export function statusText({ apps, left, problems = [] }: StatusList, place: string): string {
  const rows = apps.toSorted((a, b) => a.namespace.localeCompare(b.namespace)).map(rowOf);
  const excluded = left.map(
    ({ namespace, name, reason }) => `${namespace}/${name} is excluded, and stays awake: ${reason}`,
  );
  const described = apps.map((app) => ({ app, lines: detailsOf(app) })).filter(({ lines }) => lines.length > 0);
  const details = described
    .sort((a, b) => rankOf(a.app) - rankOf(b.app) || (b.app.lastWakeMs ?? 0) - (a.app.lastWakeMs ?? 0))
    .slice(0, DETAILED_APPS)
    .flatMap(({ app, lines }) => ['', `${app.namespace}/${app.name}`, ...lines.map((line) => `  ${line}`)]);
  const more =
    described.length > DETAILED_APPS
      ? ['', `For the details of the other ${described.length - DETAILED_APPS}, name an app.`]
      : [];
  const table = rows.length > 0 ? formatTable([HEADINGS, ...rows]) : printable(`No apps${place}.`);
  return [table, ...[...problems, ...excluded, ...details, ...more].map(printable)].join('\n');
}

function rowOf({
  namespace,
  name,
  state,
  replicas,
  requestRate,
  inFlight,
  held,
  reason,
  problem,
}: AppStatus): (string | number)[] {
  const rest = problem === undefined ? reason : reason.replace(problem, '').replace(/^; |; $/g, '');
  const why = [problem, rest].filter(Boolean).join('; ');
  return [namespace, name, state, `${replicas.ready}/${replicas.desired}`, round(requestRate), inFlight, held, why];
}

/** An app with advice comes first, and then one with clients. */
function rankOf({ clients = [], streams = [] }: AppStatus): number {
  const all = [...clients, ...streams];
  return all.some(({ advice }) => advice) ? 0 : all.length > 0 ? 1 : 2;
}

function detailsOf({
  lastWakeCause,
  lastWakePhases,
  wakeAdvice,
  clients = [],
  streams = [],
  openStreams = 0,
}: AppStatus): string[] {
  const phases = phasesIn(lastWakePhases ?? {});
  const totalMs = phases.reduce((sum, [, ms]) => sum + ms, 0);
  const parts = phases.map(([phase, ms]) => `${PHASE_NAMES[phase]} ${formatDuration(ms)}`).join(', ');
  const item = (line: string, advice: string | undefined): string[] => [
    `  ${line}`,
    ...(advice ? [`    ${advice}`] : []),
  ];
  return [
    lastWakeCause && `Woken at ${formatTime(lastWakeCause.time)}: ${lastWakeCause.message}`,
    parts && `It last woke in ${formatDuration(totalMs)}: ${parts}.`,
    wakeAdvice,
    clients.length > 0 && 'Recent clients:',
    ...clients.flatMap((one) =>
      item(
        `${plural(one.requests, 'request')}, the last ${formatDuration(one.agoMs)} ago: ${describeCaller(one)}`,
        one.advice,
      ),
    ),
    streams.length > 0 && `Open streams${openStreams > streams.length ? `, ${streams.length} of ${openStreams}` : ''}:`,
    ...streams.flatMap((one) => {
      const silence = `silent for ${formatDuration(one.silentMs)}${one.isIgnored ? ', so it is ignored' : ''}`;
      return item(
        `${one.kind}, open for ${formatDuration(one.ageMs)} and ${silence}: ${describeCaller(one)}`,
        one.advice,
      );
    }),
  ].flatMap((line) => line || []);
}
