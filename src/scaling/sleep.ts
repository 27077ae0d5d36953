import type { AppSettings } from '../settings/app-settings.js';
import { formatDuration, formatTime } from '../support/text.js';

export interface Activity {
  /** Held requests included. */
  readonly inFlight: number;
  /** How long the app is known to have been idle. Time that was not observed does not count. */
  readonly idleMs: number;
  readonly isRunning: boolean;
}

export type SettingsOf = (name: string) => Pick<AppSettings, 'wakeWith' | 'maintenance'> | undefined;

/** Why the app needs a replica, whatever other apps do; undefined when it may sleep. */
export function ownReasonToBeAwake(settings: AppSettings, activity: Activity): string | undefined {
  if (settings.minReplicas > 0) return `min-replicas is ${settings.minReplicas}`;
  if (activity.inFlight > 0) return `${activity.inFlight} in flight`;
  // A cooldown keeps an app awake, but never wakes one.
  if (!activity.isRunning || activity.idleMs >= settings.cooldownPeriod) return undefined;
  const idle = formatDuration(Math.max(0, activity.idleMs));
  return `idle for ${idle}, sleeps at ${formatDuration(settings.cooldownPeriod)}`;
}

export function reasonToStayAwake(until: number | undefined, wallNow: number): string | undefined {
  return until !== undefined && wallNow < until ? `kept awake until ${formatTime(until)}` : undefined;
}

/** The apps that wake with this one, directly or through others. One in maintenance does not, nor leads on. */
export function wakeDependenciesOf(name: string, settingsOf: SettingsOf): string[] {
  const found = new Set([name]);
  for (const member of found) {
    for (const other of settingsOf(member)?.wakeWith ?? []) {
      if (!found.has(other) && settingsOf(other)?.maintenance === false) found.add(other);
    }
  }
  return [...found].slice(1);
}

/**
 * Extends the apps' own reasons to their dependencies. Only an own reason spreads, so apps that name each other
 * cannot keep each other awake for ever.
 */
export function withDependencies(ownReasons: ReadonlyMap<string, string>, settingsOf: SettingsOf): Map<string, string> {
  const reasons = new Map(ownReasons);
  for (const name of ownReasons.keys()) {
    for (const dependency of wakeDependenciesOf(name, settingsOf)) {
      if (!reasons.has(dependency)) reasons.set(dependency, `awake with ${name}`);
    }
  }
  return reasons;
}
