import { APP_SCHEMA, type AppSettings, completeApp } from './app-settings.js';
import { CLUSTER_DEFAULTS, CLUSTER_SCHEMA } from './cluster-settings.js';
import type { Requests } from './resources.js';
import { keysOf, type Reading, readerOf, setting, type Written } from './schema.js';
import { oneOf } from './values.js';

const SIMULATED = new Set([
  'scaling-metric',
  'target-value',
  'window',
  'granularity',
  'min-replicas',
  'max-replicas',
  'scale-down-delay',
  'cooldown-period',
  'stop-after',
  'cold-start-worth',
  'healthcheck-path',
  'ignore-paths',
  'ignore-user-agents',
  'ignore-probes',
  'schedule',
  'replica-cost-per-hour',
  'budget-per-hour',
]);

export type SimulatedSettings = AppSettings & {
  readonly sleepBy: 'stop' | 'shrink' | 'freeze';
  readonly standbyRequests: Requests;
};

const readFields = readerOf(
  APP_SCHEMA.extend({
    sleepBy: setting(oneOf('stop', 'shrink', 'freeze'), 'stop', 'As in a cluster, or on one machine.'),
    standbyRequests: CLUSTER_SCHEMA.shape.standbyRequests,
  }),
);

/** Only the keys that change a simulation are taken. The defaults are a cluster's. */
export function readSimulated(written: Written): Reading<SimulatedSettings> {
  const idle = keysOf(APP_SCHEMA).filter((key) => written.has(key) && !SIMULATED.has(key));
  if (idle.length > 0)
    return { validationErrors: idle.map((key) => ({ key, cause: 'the simulation does not model this' })) };
  const { settings, validationErrors } = readFields(written);
  return validationErrors ? { validationErrors } : completeApp(settings, written, CLUSTER_DEFAULTS);
}
