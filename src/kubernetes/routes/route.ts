import { createHash } from 'node:crypto';
import { z } from 'zod';
import type { AffinityKind } from '../../settings/network-values.js';
import { parseJson } from '../../support/json.js';
import { isClaimed } from '../api/field-owners.js';
import { identityOf, type KubeObject, keyOf, type Named } from '../api/objects.js';
import { escapePointer, find, rootOf } from '../api/paths.js';
import { copiedAnnotations } from '../integrations/annotations.js';
import { type IngressFacts, readGatewayRoute, readIngress } from '../integrations/ingress-controllers.js';
import { type Scheme, schemeOf } from '../integrations/protocols.js';
import { type ManagingTool, managingToolOf } from '../integrations/reverts.js';
import { stickinessOf } from '../integrations/stickiness.js';
import { frontName } from '../names.js';
import { type Backend, backendsOf, type RouteKind } from './backends.js';

export const WIRED_ANNOTATION = 'wakegate.dev/wired';

/** What Wakegate changed on a route: where, and the Service that was named there. */
const WIRED = z.object({
  version: z.literal(1),
  backends: z.array(z.object({ at: z.string(), namespace: z.string(), name: z.string() })),
});

type Wired = z.infer<typeof WIRED>['backends'];

export interface Route extends KubeObject {
  readonly kind: RouteKind;
  readonly backends: readonly Backend[];
  /** The host names that it serves, without wildcards. */
  readonly hosts: readonly string[];
  readonly ingress: IngressFacts | undefined;
  readonly wired: Wired;
  /** Its mark is damaged, or of a later format. */
  readonly isMarkUnreadable: boolean;
  readonly hasAnnotations: boolean;
  /** Short hashes of an Ingress's class and annotations, any of which may be an access control. */
  readonly settings: readonly string[];
  readonly isClaimed: boolean;
  readonly managingTool: ManagingTool;
  readonly scheme: Scheme | undefined;
  readonly stickiness: AffinityKind | undefined;
}

export function readRoute(kind: RouteKind, raw: KubeObject): Route {
  const { namespace, annotations = {} } = raw.metadata;
  const mark = parseJson(WIRED, annotations[WIRED_ANNOTATION]);
  return {
    kind,
    metadata: identityOf(raw.metadata),
    backends: backendsOf(kind, raw, namespace),
    hosts: ['spec/rules/*/host', 'spec/hostnames/*', 'spec/hosts/*']
      .flatMap((path) => find(rootOf(raw), path))
      .flatMap(({ value }) => (typeof value === 'string' && !value.includes('*') ? [value.toLowerCase()] : [])),
    ingress: kind === 'Ingress' ? readIngress(raw) : readGatewayRoute(raw),
    wired: mark?.backends ?? [],
    isMarkUnreadable: !mark && WIRED_ANNOTATION in annotations,
    hasAnnotations: Object.keys(annotations).length > 0,
    settings: kind === 'Ingress' ? settingsOf(raw) : [],
    isClaimed: isClaimed(raw.metadata),
    managingTool: managingToolOf(raw.metadata),
    scheme: schemeOf(annotations),
    stickiness: stickinessOf(raw),
  };
}

function settingsOf(raw: KubeObject): string[] {
  const className = find(rootOf(raw), 'spec/ingressClassName').map(({ value }) => value);
  const all = [className, ...Object.entries(copiedAnnotations(raw.metadata.annotations))];
  return all.map((one) => createHash('sha256').update(JSON.stringify(one)).digest('base64').slice(0, 16));
}

export function describeRoute({ kind, metadata }: Route): string {
  return `${kind} ${keyOf(metadata)}`;
}

export function backendsNaming(route: Route, { namespace, name }: Named): Backend[] {
  return route.backends.filter((backend) => backend.namespace === namespace && backend.name === name);
}

export function isWiredFor(route: Route, app: Named): boolean {
  return route.wired.some((entry) => keyOf(entry) === keyOf(app));
}

/** A JSON Patch that points these backends of the app at its front Service. */
export function wiringPatch(route: Route, app: Named, backends: readonly Backend[]): object[] {
  const ours = [...ourBackends(route, app), ...backends];
  const entries = ours.map(({ id }) => ({ at: id, namespace: app.namespace, name: app.name }));
  return patchOf(route, backends, frontName(app.name), [...othersEntries(route, app), ...entries]);
}

/** A JSON Patch that undoes the wiring for one app, and keeps every other edit. */
export function restoringPatch(route: Route, app: Named): object[] {
  return patchOf(route, ourBackends(route, app), app.name, othersEntries(route, app));
}

/** Of the backends that name the front Service, those that we pointed there. */
export function ourBackends(route: Route, app: Named): Backend[] {
  const atFront = backendsNaming(route, { namespace: app.namespace, name: frontName(app.name) });
  const recorded = new Set(route.wired.filter((entry) => keyOf(entry) === keyOf(app)).map(({ at }) => at));
  const unmoved = atFront.filter(({ id }) => recorded.has(id));
  // Once someone has moved the rules about, ours cannot be told from the others.
  return unmoved.length === recorded.size ? unmoved : atFront;
}

function othersEntries(route: Route, app: Named): Wired {
  return route.wired.filter((entry) => keyOf(entry) !== keyOf(app));
}

function patchOf(route: Route, backends: readonly Backend[], newName: string, wired: Wired): object[] {
  const texts = new Map<string, string>();
  for (const { pointer, text, offset, name } of backends.toSorted((a, b) => b.offset - a.offset)) {
    const current = texts.get(pointer) ?? text;
    texts.set(pointer, current.slice(0, offset) + newName + current.slice(offset + name.length));
  }
  const markPath = `/metadata/annotations/${escapePointer(WIRED_ANNOTATION)}`;
  const mark = JSON.stringify({ version: 1, backends: wired });
  return [
    // The server refuses the patch if the route has changed since this version.
    { op: 'replace', path: '/metadata/resourceVersion', value: route.metadata.resourceVersion },
    ...[...texts].map(([path, value]) => ({ op: 'replace', path, value })),
    ...(route.hasAnnotations ? [] : [{ op: 'add', path: '/metadata/annotations', value: {} }]),
    wired.length > 0 ? { op: 'add', path: markPath, value: mark } : { op: 'remove', path: markPath },
  ];
}
