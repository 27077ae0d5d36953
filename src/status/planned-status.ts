import type { SleepPlanner, Usage } from '../scaling/index.js';
import type { AppSettings } from '../settings/app-settings.js';
import { round } from '../support/text.js';
import type { AppStatus } from './app-status.js';

/** The part of an app's status that its planner knows. */
export function plannedStatus(
  planner: SleepPlanner,
  settings: AppSettings,
  { since, usedSeconds, savedSeconds, savedCoreSeconds, savedGibSeconds }: Usage,
  isAsleep: boolean,
): Pick<AppStatus, 'nextWakeAt' | 'lastWakeMs' | 'cost'> {
  const rate = settings.replicaCostPerHour;
  const nextWakeAt = isAsleep ? planner.nextWakeAt(settings, Date.now()) : undefined;
  const [used, saved] = [usedSeconds / 3600, savedSeconds / 3600];
  return {
    nextWakeAt: nextWakeAt === undefined ? undefined : new Date(nextWakeAt).toISOString(),
    lastWakeMs: planner.lastBootMs,
    cost: {
      since: new Date(since).toISOString(),
      replicaHoursUsed: round(used, 6),
      replicaHoursSaved: round(saved, 6),
      coreHoursSaved: savedCoreSeconds && round(savedCoreSeconds / 3600, 6),
      gibHoursSaved: savedGibSeconds && round(savedGibSeconds / 3600, 6),
      moneyUsed: rate && round(used * rate, 6),
      moneySaved: rate && round(saved * rate, 6),
    },
  };
}
