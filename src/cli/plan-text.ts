import { keyOf } from '../kubernetes/api/objects.js';
import { FEWEST_SAMPLES, type Report, type ReportedApp } from '../kubernetes/plan/index.js';
import { formatDuration, plural, printable, round } from '../support/text.js';
import { formatTable } from './table.js';

type Savings = NonNullable<ReportedApp['savings']>;

const OUTCOMES = { sleep: 'sleeps', standby: 'standby', awake: 'stays awake', excluded: 'excluded' };
const MOST_NAMED = 10;

function section(heading: string, lines: readonly string[]): string[] {
  return lines.length > 0 ? [[heading, ...lines.map((line) => `  ${printable(line)}`)].join('\n')] : [];
}

function table(headings: readonly string[], rows: readonly (readonly (string | number)[])[]): string[] {
  return rows.length > 0 ? formatTable([headings, ...rows]).split('\n') : [];
}

export function textOf(report: Report): string {
  const { apps, changes } = report;
  const about = (linesOf: (app: ReportedApp) => readonly string[]): string[] =>
    apps.flatMap((app) => linesOf(app).map((line) => `${keyOf(app)}: ${line}`));
  const sleeps = ({ outcome }: ReportedApp): boolean => outcome === 'sleep' || outcome === 'standby';
  const blockersOf = ({ blockers }: ReportedApp): string[] =>
    blockers.map(({ reason, message }) => `(${reason}) ${message}`);
  return [
    apps.length > 0 ? appTable(report) : 'Found no app to opt in.',
    ...(apps.some(sleeps) ? [totalsOf(report).join('\n')] : []),
    ...section(
      'What stays awake, and why:',
      about((app) => (sleeps(app) ? [] : app.blockers.length > 0 ? blockersOf(app) : [app.reason])),
    ),
    ...section(
      'What sleeps only after a wait:',
      about((app) => (sleeps(app) ? blockersOf(app) : [])),
    ),
    ...section(
      'What needs your attention first:',
      about(({ warnings }) => warnings),
    ),
    ...section(
      'What Wakegate would create or change:',
      table(
        ['ACTION', 'KIND', 'OBJECT', 'WHAT'],
        changes.map((one) => [one.action, one.kind, keyOf(one), one.what]),
      ),
    ),
    ...section(
      'Requests, beside their use while awake. This is advice, and Wakegate does not apply it:',
      sizingLines(report),
    ),
    ...section('What is unknown:', report.unknown),
    ...section('Namespaces that were left out. To plan one all the same, name it with -n:', skippedLines(report)),
    ...section('To opt in, once Wakegate is installed:', apps.length > 0 ? report.commands : []),
    ...section('To take the recommended cooldowns too:', report.recommendedCommands),
  ].join('\n\n');
}

function appTable({ apps, history }: Report): string {
  const columns: [string, (savings: Savings, app: ReportedApp) => string | number | undefined][] = [
    ['CORES', ({ frees }, { outcome }) => frees[outcome === 'standby' ? 'standby' : 'sleep'].cores],
    ['GIB', ({ frees }, { outcome }) => frees[outcome === 'standby' ? 'standby' : 'sleep'].gib],
    [
      'ASLEEP A DAY',
      ({ hoursAsleepPerDay, isCeiling }) => `${isCeiling ? 'at most ' : ''}${round(hoursAsleepPerDay)}h`,
    ],
  ];
  if (apps.some(({ savings }) => savings?.moneyPerMonth !== undefined))
    columns.push(['MONEY A MONTH', ({ moneyPerMonth }) => moneyPerMonth?.toFixed(2)]);
  if (history)
    columns.push(
      ['COLD STARTS A DAY', ({ coldStartsPerDay }) => coldStartsPerDay],
      [
        'RECOMMENDED',
        ({ recommended }) =>
          recommended &&
          Object.entries(recommended)
            .map(([key, value]) => `${key.replace(/.*\//, '')}=${value}`)
            .join(),
      ],
    );
  const rows = apps.map((app) => [
    app.namespace,
    app.name,
    OUTCOMES[app.outcome],
    ...columns.map(([, cell]) => (app.savings && cell(app.savings, app)) ?? '-'),
  ]);
  return formatTable([['NAMESPACE', 'NAME', 'WHEN IDLE', ...columns.map(([heading]) => heading)], ...rows]);
}

function totalsOf(report: Report): string[] {
  const { apps, history } = report;
  const all = apps.flatMap(({ savings }) => savings ?? []);
  const sum = (of: (savings: Savings) => number | undefined): number =>
    round(
      all.reduce((total, one) => total + (of(one) ?? 0), 0),
      2,
    );
  const freed = (tier: keyof Savings['frees']): string =>
    `${sum(({ frees }) => frees[tier].cores)} cores and ${sum(({ frees }) => frees[tier].gib)} GiB`;
  const ceilings = all.filter(({ isCeiling }) => isCeiling).length;
  const money = all.some(({ moneyPerMonth }) => moneyPerMonth !== undefined)
    ? `, or ${sum(({ moneyPerMonth }) => moneyPerMonth).toFixed(2)} a month if your nodes scale down with them.`
    : '. Add --cpu-price and --memory-price to see the money.';
  const lines = [
    `${plural(all.length, 'workload')} would sleep. At zero replicas that frees ${freed('sleep')} of requests, and in standby at most ${freed('standby')}.`,
    `The plan saves ${ceilings > 0 ? 'at most ' : ''}${sum(({ coreHoursPerDay }) => coreHoursPerDay)} core hours and ${sum(({ gibHoursPerDay }) => gibHoursPerDay)} GiB hours a day${money}`,
    ...nodeLines(report),
  ];
  if (!history)
    return [
      ...lines,
      'That is the ceiling, for apps that get no request at all. Add --prometheus-url to replay their real traffic.',
    ];
  const sources = history.sources.map(({ name, scrapeSeconds, coverage }) => {
    const scraped = scrapeSeconds ? `, scraped every ${formatDuration(scrapeSeconds * 1000)}` : '';
    return `${name}${scraped}${coverage < 1 ? `, missing for ${round(100 * (1 - coverage))}% of the time, which counts as awake` : ''}`;
  });
  lines.push(
    `The history covers ${formatDuration(Date.parse(history.to) - Date.parse(history.from))} in steps of ${formatDuration(history.stepSeconds * 1000)}, from ${sources.join('; ')}. Each sleep may be off by a step or a scrape.`,
  );
  if (ceilings > 0)
    lines.push(
      `It has no request for ${plural(ceilings, 'workload')}. "At most" is their ceiling, as their traffic may take another way.`,
    );
  return lines;
}

function nodeLines({ nodes, standbyCaveat }: Report): string[] {
  const lines = standbyCaveat ? [`${standbyCaveat}, so the pod that a standby keeps is counted at its full size.`] : [];
  if (!nodes) return lines;
  const { total, spare, freed } = nodes;
  const besides = spare > 0 ? `, besides ${spare} that could go already` : '';
  if (freed === 0)
    return [...lines, `With all of them asleep, none of the cluster's ${plural(total, 'node')} could go${besides}.`];
  return [
    ...lines,
    `With all of them asleep, at most ${freed} of the cluster's ${plural(total, 'node')} could go${besides}. A wake that needs a new node then takes 3 to 4 minutes.`,
  ];
}

function sizingLines({ apps }: Report): string[] {
  const all = apps.flatMap((app) => (app.rightSizing ?? []).map((one) => ({ app, ...one })));
  const advised = all.filter(({ cores }) => cores.advised !== undefined);
  const rows = advised.map(({ app, container, cores, mib }) => [
    keyOf(app),
    container,
    ...[cores.requested, cores.used, cores.advised].map((one = 0) => `${round(one * 1000, 0)}m`),
    ...[mib.requested, mib.used, mib.advised].map((one) => `${one}Mi`),
  ]);
  const few = all.length - advised.length;
  return [
    ...table(['APP', 'CONTAINER', 'CPU', '95TH PERCENTILE', 'ADVISED', 'MEMORY', 'PEAK', 'ADVISED'], rows),
    ...(few > 0
      ? [`There is no advice for ${plural(few, 'container')} with fewer than ${FEWEST_SAMPLES} samples.`]
      : []),
  ];
}

function skippedLines({ skipped }: Report): string[] {
  return [...new Set(skipped.map(({ reason }) => reason))].map((reason) => {
    const names = skipped.filter((one) => one.reason === reason).map(({ namespace }) => namespace);
    const more = names.length > MOST_NAMED ? ` and ${names.length - MOST_NAMED} more` : '';
    return `${names.slice(0, MOST_NAMED).join(', ')}${more}: ${reason}`;
  });
}
