import { Registry } from 'prom-client';
import {
  addControllerMetrics,
  addScalingMetrics,
  addWakePhaseMetrics,
  TrafficMetrics,
} from '../../src/admin/metrics.js';
import { code, type Sections, table } from './markdown.js';

const IDLE_CONTROLLER = {
  isLeading: false,
  isBypassed: false,
  fleet: { usableCount: 0 },
  rebalancer: { componentsOnOneNode: 0 },
};

export function metricSections(): Sections {
  return {
    traffic: tableOf((registry) => new TrafficMetrics(registry, () => [])),
    scaling: tableOf((registry) => {
      addScalingMetrics(registry, () => []);
      addWakePhaseMetrics(registry, { onTimedWake: () => undefined });
    }),
    controller: tableOf((registry) => addControllerMetrics(registry, IDLE_CONTROLLER)),
  };
}

function tableOf(register: (registry: Registry) => unknown): string {
  const registry = new Registry();
  register(registry);
  const rows = registry.getMetricsAsArray().map(({ name, type, help }) => [code(name), String(type), help]);
  return table(['Metric', 'Type', 'Meaning'], rows);
}
