import { Informer, type Namespaces } from '../api/informer.js';
import { KINDS } from '../api/kinds.js';
import { type KubeObject, keyOf, type Named, slim } from '../api/objects.js';
import type { Connection } from '../api/reflector.js';
import type { Lookup } from '../api/store.js';
import type { ControllerOfClass } from '../integrations/ingress-controllers.js';
import { ROUTE_KINDS } from './backends.js';
import { type Route, readRoute } from './route.js';

export interface ReferenceGrant extends KubeObject {
  readonly spec?: {
    readonly from?: readonly { readonly kind?: string; readonly namespace?: string }[];
    readonly to?: readonly { readonly kind?: string; readonly name?: string }[];
  };
}

interface IngressClass extends KubeObject {
  readonly spec?: { readonly controller?: string };
}

const GATEWAY_API_KINDS = ['HTTPRoute', 'GRPCRoute'];

/** Every route that Wakegate can see, of every kind. */
export class Routes {
  readonly informers: readonly Informer<KubeObject, Route>[];
  readonly grants: Informer<ReferenceGrant>;
  readonly classes: Informer<IngressClass>;
  private readonly lookups: readonly Lookup<Route>[];
  private readonly grantsIn: Lookup<ReferenceGrant>;

  /** The routes and policies of `trusted` may name any namespace's Services, as those of a shared gateway do. */
  constructor(
    connection: Connection,
    namespaces: Namespaces,
    private readonly trusted: readonly string[],
  ) {
    // No Role can grant the reading of these.
    this.classes = new Informer<IngressClass>(connection, { kind: KINDS.IngressClass, trim: slim }, namespaces && []);
    this.informers = ROUTE_KINDS.map(
      (kind) => new Informer(connection, { kind: KINDS[kind], trim: (raw) => readRoute(kind, raw) }, namespaces),
    );
    this.lookups = this.informers.map((informer) => informer.index(servicesOf));
    this.grants = new Informer<ReferenceGrant>(connection, { kind: KINDS.ReferenceGrant, trim: slim }, namespaces);
    this.grantsIn = this.grants.index(({ metadata }) => [metadata.namespace]);
  }

  all(): Route[] {
    return this.informers.flatMap((informer) => informer.values());
  }

  readonly controllerOfClass: ControllerOfClass = (name) => this.classes.get(`/${name}`)?.spec?.controller;

  /** Of the routes that name a Service, those that may. */
  concerning(service: Named): Route[] {
    return this.naming(service).filter((route) => this.mayReach(route, service));
  }

  /** The routes that name a Service, or did before we wired them. Anyone can write one. */
  naming(service: Named): Route[] {
    const routes = this.lookups.flatMap((lookup) => lookup(keyOf(service)));
    return routes.sort((a, b) => (a.kind + keyOf(a.metadata) < b.kind + keyOf(b.metadata) ? -1 : 1));
  }

  /** The Gateway API lets a route reach into another namespace only with its consent. Wakegate asks that of every kind. */
  mayReach({ kind, metadata }: KubeObject & { readonly kind: string }, service: Named): boolean {
    if (metadata.namespace === service.namespace) return true;
    if (this.trusted.includes(metadata.namespace) && !GATEWAY_API_KINDS.includes(kind)) return true;
    return this.grantsIn(service.namespace).some(
      ({ spec }) =>
        spec?.from?.some((from) => from.kind === kind && from.namespace === metadata.namespace) &&
        spec.to?.some((to) => to.kind === 'Service' && (!to.name || to.name === service.name)),
    );
  }
}

export function servicesOf(route: Route): string[] {
  return [...route.backends, ...route.wired].map(keyOf);
}
