import { isSameJson } from '../../../support/json.js';
import { copiedAnnotations } from '../../integrations/annotations.js';
import type { Service } from '../../interception/selector.js';
import { describeRoute, type Route } from '../../routes/route.js';
import type { Cluster } from '../cluster/cluster.js';

/** Why a Service's requests may not go to this app of its namespace. Whatever guards only the fallback would be passed by. */
export function whyNoFallback(service: Service, name: string, cluster: Cluster): string | undefined {
  const other = cluster.managedService({ namespace: service.metadata.namespace, name });
  if (name === service.metadata.name) return 'which is the app itself';
  if (!other) return 'which is no opted-in Service of this namespace';
  const guard = guardOf(service, other, cluster);
  return guard && `which is not used, since ${guard} may refuse clients that this app admits`;
}

function guardOf(service: Service, other: Service, cluster: Cluster): string | undefined {
  const own = service.metadata.annotations ?? {};
  const [annotation] =
    Object.entries(copiedAnnotations(other.metadata.annotations)).find(([key, value]) => own[key] !== value) ?? [];
  if (annotation) return `its annotation ${annotation}`;
  if (cluster.unreadPoliciesFor(other.metadata) || !cluster.networkPolicies.hasRead(other.metadata.namespace))
    return 'a policy that cannot be read';
  const [policy] = cluster.policiesNaming(other.metadata);
  if (policy) return `a ${policy.kind}`;
  const [mine, theirs] = [service, other].map((one) => admittedBy(one, cluster));
  if (theirs?.some((peers) => peers && !mine?.every((others) => isSameJson(others, peers)))) return 'its NetworkPolicy';
  if (!cluster.isRouted(service.metadata)) return undefined;
  if (cluster.hasUneditedRoute(other.metadata)) return 'a route that leads to it';
  const [routes, otherRoutes] = [cluster.routesTo(service.metadata), cluster.routesTo(other.metadata)];
  // A client that can use one of the app's routes could have used the fallback's, if that asks nothing more.
  const isNoStricter = (route: Route, than: Route): boolean =>
    route.kind === 'Ingress' && than.kind === 'Ingress' && route.settings.every((one) => than.settings.includes(one));
  const isCovered =
    !cluster.hasUneditedRoute(service.metadata) &&
    routes.every((than) => otherRoutes.some((route) => isNoStricter(route, than)));
  const [first] = otherRoutes;
  return first && !isCovered
    ? first.metadata.namespace === service.metadata.namespace
      ? describeRoute(first)
      : 'a route that leads to it'
    : undefined;
}

/** For each port, who may call it. Undefined stands for everybody. */
function admittedBy(service: Service, cluster: Cluster): unknown[] {
  const { namespace } = service.metadata;
  const { app } = cluster.published(service.metadata) ?? {};
  const backend = cluster.services.get(`${namespace}/${app?.backend}`) ?? service;
  const workload = app?.workload && cluster.workload(namespace, app.workload);
  return (backend.spec.ports ?? []).map((port) => cluster.networkPolicies.clientsOf(backend, workload, port));
}
