import type { App } from './api.js';
import { formatNumber, make } from './dom.js';

/** The phases of the chosen app's last wake, each as a bar. */
export class LastWake {
  private shown = '';

  constructor(private readonly section: HTMLElement) {}

  show(app: App | undefined): void {
    const phases = Object.entries(app?.lastWakePhases ?? {});
    this.section.hidden = phases.length === 0;
    if (JSON.stringify(phases) === this.shown) return;
    this.shown = JSON.stringify(phases);
    const max = phases.reduce((sum, [, ms]) => sum + ms, 0);
    const bars = phases.map(([phase, value]) =>
      make(
        'label',
        '',
        make(
          'span',
          '',
          phase.replace(/[A-Z]/, (letter) => ` ${letter.toLowerCase()}`),
        ),
        Object.assign(make('meter'), { max, value }),
        make('span', '', `${formatNumber(value / 1000)} s`),
      ),
    );
    const heading = make('h3', '', `Last wake: ${formatNumber(max / 1000)} s`);
    this.section.replaceChildren(heading, ...bars, make('p', '', app?.wakeAdvice ?? ''));
  }
}
