import type { App, Caller } from './api.js';
import { whyOf } from './app-table.js';
import { make, showIfChanged } from './dom.js';
import { formatDuration, formatTime } from './format.js';

/** For the chosen app: why it is in its state, what woke it, and who keeps it awake. */
export class AppDetails {
  private readonly why = make('p', 'why');
  private readonly wake = Object.assign(make('div'), { id: 'last-wake' });
  private readonly clients = Object.assign(make('div'), { id: 'clients' });

  constructor(private readonly section: HTMLElement) {
    section.append(this.why, this.wake, this.clients);
  }

  show(app: App | undefined): void {
    this.section.hidden = app === undefined;
    if (!app) return;
    const { lastWakeCause, lastWakePhases, wakeAdvice, clients = [], streams = [] } = app;
    this.section.classList.toggle('troubled', app.problem !== undefined);
    showIfChanged(this.why, [app.state, whyOf(app)], ([state = '', why]) => [make('b', '', state), `: ${why}`]);
    showIfChanged(this.wake, { lastWakeCause, lastWakePhases, wakeAdvice }, wakeOf);
    showIfChanged(this.clients, { clients, streams }, () => [
      ...listOf(
        'Recent clients',
        clients,
        (one) =>
          `${one.requests} ${one.requests === 1 ? 'request' : 'requests'}, the last ${formatDuration(one.agoMs)} ago`,
      ),
      ...listOf(
        'Open streams',
        streams,
        (one) =>
          `${one.kind}, open for ${formatDuration(one.ageMs)} and silent for ${formatDuration(one.silentMs)}${one.isIgnored ? ', so it is ignored' : ''}`,
      ),
    ]);
  }
}

function wakeOf({
  lastWakeCause: cause,
  lastWakePhases = {},
  wakeAdvice = '',
}: Pick<App, 'lastWakeCause' | 'lastWakePhases' | 'wakeAdvice'>): Node[] {
  const phases = Object.entries(lastWakePhases);
  const max = phases.reduce((sum, [, ms]) => sum + ms, 0);
  const nameOf = (phase: string): string => phase.replace(/[A-Z]/, (letter) => ` ${letter.toLowerCase()}`);
  const bars = phases.map(([phase, value]) =>
    make(
      'label',
      '',
      make('span', '', nameOf(phase)),
      Object.assign(make('meter'), { max, value }),
      make('span', '', formatDuration(value)),
    ),
  );
  return [
    ...(cause ? [make('p', '', `Woken at ${formatTime(cause.time)}: ${cause.message}`)] : []),
    ...(bars.length > 0
      ? [make('h3', '', `Last wake: ${formatDuration(max)}`), ...bars, make('p', '', wakeAdvice)]
      : []),
  ];
}

function listOf<T extends Caller>(heading: string, callers: readonly T[], summarize: (caller: T) => string): Node[] {
  const items = callers.map((caller) => {
    const { method, path, address, userAgent, advice = '' } = caller;
    const who = [method && `${method} ${path}`, address && `from ${address}`, userAgent && `by "${userAgent}"`];
    return make(
      'li',
      advice && 'wake',
      make('b', '', summarize(caller)),
      make('span', '', who.filter(Boolean).join(' ')),
      make('em', '', advice),
    );
  });
  return items.length > 0 ? [make('h3', '', heading), make('ol', '', ...items)] : [];
}
