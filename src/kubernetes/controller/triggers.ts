import { workerName } from '../../settings/workload-names.js';
import { isSameJson } from '../../support/json.js';
import { type KubeObject, keyOf } from '../api/objects.js';
import type { Lookup, Store } from '../api/store.js';
import { reachesOut } from '../integrations/network-policies.js';
import { lastingSelector, type Service } from '../interception/selector.js';
import { APPS_POLICY, frontName, GUARDED_POLICY } from '../names.js';
import { serviceKeysOf } from '../pods.js';
import { isWorker, type Published, proxyPortsOf, workerKeysOf } from '../record.js';
import { servicesOf } from '../routes/routes.js';
import { allAppKeys, appKeysOf, markedKeysOf } from './cluster/app-keys.js';
import type { Cluster } from './cluster/cluster.js';
import { labelKeys, managedServiceKeys, oneLabelKey, type Workload, workloadKey } from './cluster/workloads.js';
import { followUninstallMark } from './detach/index.js';

const GATHER_MS = 200;
/** The apps whose mode any namespace's NetworkPolicy may change. */
const CHOSEN_MODE = '*';

/** Calls `enqueue` for each app that a change in the cluster may concern. */
export function watchForChanges(cluster: Cluster, enqueue: (appKey: string) => void, onOwnPolicy: () => void): void {
  const dependents: Lookup<Published> = cluster.records.index(dependenciesOf);
  const touch = (dependency: string): void => {
    for (const { app } of dependents(dependency)) if (app) enqueue(keyOf(app));
  };
  const touchBehind = (service: Service | undefined): void => {
    if (!service) return;
    const { namespace } = service.metadata;
    for (const { ref } of cluster.workloads.selectedBy(namespace, lastingSelector(service.spec.selector)))
      for (const dependency of [workloadKey(namespace, ref), `${namespace}/${workerName(ref)}`]) touch(dependency);
  };
  const each = <T extends KubeObject>(store: Store<T>, handle: (object: T) => void): void =>
    store.onChange((now, before) => {
      for (const object of [before, now]) if (object) handle(object);
    });

  each(cluster.records, (published) => {
    const key = published.metadata.name.replace(/^app\.([^.]*)\./, '$1/');
    [key, ...workerKeysOf(published)].forEach(enqueue);
    for (const { proxyPort } of published.app ? proxyPortsOf(published.app) : [])
      for (const { metadata } of cluster.ports.servicesTargeting(String(proxyPort))) touch(keyOf(metadata));
    const envoyKey = published.settings?.externalProxyMetricKey;
    for (const { app } of envoyKey ? cluster.recordsWithEnvoyKey(envoyKey) : []) if (app) enqueue(keyOf(app));
    // The front Services of the apps that wake this workload carry its count.
    if (published.app && isWorker(published.app)) touch(key);
  });
  // One deploy changes many objects, and each can change the plan for all.
  const outdated = new Set<string>();
  cluster.environments.onChange((namespace) => {
    if (outdated.has(namespace)) return;
    outdated.add(namespace);
    setTimeout(() => {
      outdated.delete(namespace);
      cluster.environments.changedIn(namespace).forEach(enqueue);
    }, GATHER_MS).unref();
  });
  let hasAmbient = cluster.namespaces.ambientAround('') !== undefined;
  cluster.namespaces.onChange((now, before) => {
    const hadAmbient = hasAmbient;
    hasAmbient = cluster.namespaces.ambientAround('') !== undefined;
    if (hasAmbient !== hadAmbient) enqueueAll();
    if (now && before && now.isAmbient !== before.isAmbient) touch(now.metadata.name);
    if (now?.isEnding || now?.written.size || before?.written.size) touch((now ?? before)?.metadata.name ?? '');
  });
  for (const namespace of cluster.environments.optedIn()) cluster.environments.changedIn(namespace);
  each(cluster.services, (service) => {
    appKeysOf(service).forEach(enqueue);
    touch(keyOf(service.metadata));
    touchBehind(service);
  });
  each(cluster.slices, (slice) => serviceKeysOf(slice).forEach(touch));
  for (const policies of cluster.policies) each(policies, ({ services }) => services.forEach(touch));
  each(cluster.ingressRoutes, ({ routesTo }) => routesTo.forEach(touch));
  const enqueueAll = (): void => allAppKeys(cluster).forEach(enqueue);
  cluster.routes.classes.onChange((now, before) => now?.spec?.controller !== before?.spec?.controller && enqueueAll());
  each(cluster.routes.grants, ({ metadata }) => touch(metadata.namespace));
  cluster.argoCd.onChange = enqueueAll;
  each(cluster.networkPolicies, (policy) => {
    const { namespace, name } = policy.metadata;
    if (namespace === cluster.scope.namespace) onOwnPolicy();
    if (namespace === cluster.scope.namespace && name.startsWith(APPS_POLICY)) return;
    if (namespace === cluster.scope.namespace && name === GUARDED_POLICY) enqueueAll();
    touch(namespace);
    if (reachesOut(policy) || namespace === cluster.scope.namespace) touch(CHOSEN_MODE);
  });
  followUninstallMark(cluster, enqueueAll);
  for (const routes of cluster.routes.informers) {
    each(routes, (route) => {
      for (const key of servicesOf(route)) {
        touch(key);
        touchBehind(cluster.services.get(key));
      }
      for (const entry of route.wired) enqueue(keyOf(entry));
    });
  }
  for (const scalers of cluster.scalers)
    each(scalers, ({ metadata, target }) => touch(workloadKey(metadata.namespace, target)));
  for (const workloads of cluster.workloads.informers) {
    workloads.onChange((now, before) => {
      if (now?.isClaimed) touch(workloadKey(now.metadata.namespace, now.ref));
      const essenceOf = (one?: Workload): unknown =>
        one && [
          one.podLabels,
          one.readiness,
          one.managedServices,
          one.isOptedOut,
          one.template,
          one.recreateGraceMs,
          one.templateOf,
          one.selector,
          one.ownerName,
          one.isDownscaled,
          one.suspension?.hasStaleMark,
          one.suspension?.suspendedBy,
        ];
      if (isSameJson(essenceOf(now), essenceOf(before))) return;
      for (const workload of [before, now].filter((one) => one !== undefined)) {
        const { metadata, podLabels, templateOf } = workload;
        markedKeysOf(workload).forEach(enqueue);
        [
          ...(templateOf ? [workloadKey(metadata.namespace, { kind: 'Deployment', name: templateOf })] : []),
          workloadKey(metadata.namespace, cluster.workloads.effective(workload)),
          ...labelKeys(metadata.namespace, podLabels),
          ...managedServiceKeys(workload),
          `${metadata.namespace} ${metadata.name}`,
          `${metadata.namespace}/${workerName(workload.ref)}`,
        ].forEach(touch);
      }
    });
  }
}

function dependenciesOf({ app, settings }: Published): string[] {
  if (!app) return [];
  const { namespace, name, backend, workload, selector } = app;
  const fallback = settings?.fallback === undefined ? [] : [settings.fallback, frontName(settings.fallback)];
  const services = [name, frontName(name), backend, ...(settings?.wakeWith ?? []), ...fallback];
  return [
    namespace,
    ...(app.mode === 'takeover' || app.causes?.includes('TakeoverUnsafe') ? [CHOSEN_MODE] : []),
    ...services.map((service) => `${namespace}/${service}`),
    ...(workload ? [workloadKey(namespace, workload)] : []),
    ...(settings?.workload
      ? [`${namespace} ${settings.workload.name}`]
      : oneLabelKey({ namespace, name: backend }, selector)),
  ];
}
