import type { Named } from '../../api/objects.js';
import type { Pod } from '../../pods.js';
import { type AppRecord, backendPortsOf } from '../../record.js';
import type { Cluster } from '../cluster/cluster.js';
import { desiredPath, desiredRecord } from './desired.js';
import { type Difference, differenceOf } from './difference.js';
import { observe, type Proxies } from './observe.js';
import { assignPorts } from './proxy-ports.js';
import type { Resolved } from './resolve.js';
import { firstState, nextState } from './state.js';

const SOME_PROXY: Pod = {
  id: '',
  name: '',
  host: '',
  ports: new Map(),
  isReady: true,
  isServing: true,
  isTerminating: false,
  entries: new Map(['IPv4', 'IPv6'].map((family) => [family, { addresses: [] }])),
};

const HEALTHY: Proxies = {
  goesDirect: () => false,
  wantsSafetyNet: () => true,
  proxiesServing: (app) => [
    { pod: SOME_PROXY, reach: Object.fromEntries(backendPortsOf(app).map((port) => [port, true])) },
  ],
};

/** The record that an app ends up with, and the writes that lead there, given healthy proxies and an app that is idle. */
export async function dryRun(app: Named, found: Resolved, cluster: Cluster): Promise<[AppRecord, Difference]> {
  const time = { now: 0, date: Date.now(), settleMs: 0 };
  const ports = found.interception && (await assignPorts(found, { take: async () => -1 }, cluster));
  const resolved = { ...found, record: { ...found.record, ...ports } };
  const observed = observe(app, resolved, cluster, HEALTHY);
  const state = resolved.interception && nextState(firstState(observed, time.now), observed, resolved, time);
  const desired =
    resolved.interception && state
      ? desiredPath(observed, resolved, { ...state, stage: 'intercepted' }, time)
      : desiredRecord(observed, resolved.record);
  return [{ ...desired.record, isWiring: false }, differenceOf(observed, desired, time.date)];
}
