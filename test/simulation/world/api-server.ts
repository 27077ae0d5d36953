import { ApiError } from '../../../src/kubernetes/api/client.js';
import { isSameJson } from '../../../src/support/json.js';

// As much of the API server as Wakegate uses. test/simulation/api-contract.ts holds it to the real one.

const HAVE_GENERATION = ['deployments', 'statefulsets', 'modelservers'];
const KEPT_EVENTS = 2000;

export const copyOf = (value) => (value === undefined ? value : JSON.parse(JSON.stringify(value)));
const isMap = (value) => typeof value === 'object' && value !== null && !Array.isArray(value);

export function mergePatch(target, patch) {
  if (!isMap(patch)) return patch;
  const merged = isMap(target) ? { ...target } : {};
  for (const [key, value] of Object.entries(patch)) {
    if (value === null) delete merged[key];
    else if (value !== undefined) merged[key] = mergePatch(merged[key], value);
  }
  return merged;
}

function jsonPatch(target, operations) {
  const patched = copyOf(target);
  for (const { op, path, value } of operations) {
    const steps = path
      .split('/')
      .slice(1)
      .map((step) => step.replaceAll('~1', '/').replaceAll('~0', '~'));
    const last = steps.pop();
    const parent = steps.reduce((inner, step) => inner?.[step], patched);
    const isAmiss =
      !parent || (op !== 'add' && !(last in parent)) || (op === 'test' && !isSameJson(parent[last], value));
    if (isAmiss) throw new ApiError(422, `cannot ${op} ${path}`);
    if (op === 'remove') delete parent[last];
    else parent[last] = value;
  }
  return patched;
}

export function parsePath(path) {
  const [, group, rest] = /^\/(?:api|apis\/([^/]+))\/[^/]+\/(.*)$/.exec(path) ?? [];
  const steps = rest?.split('/') ?? [];
  const [namespace, plural, name, subresource] = steps.length > 2 ? steps.slice(1) : [undefined, ...steps];
  return { group, namespace, plural, name, subresource };
}

function selectorOf({ plural, namespace }, { labelSelector = '', fieldSelector = '' } = {}) {
  const terms = (text, read) =>
    text
      .split(',')
      .filter(Boolean)
      .map((term) => /^(.*?)(!?)=(.*)$/.exec(term))
      .map(
        ([, key, not, value]) =>
          (object) =>
            (read(object, key) === value) !== Boolean(not),
      );
  const tests = [
    ...terms(labelSelector, ({ metadata }, key) => metadata.labels?.[key]),
    ...terms(fieldSelector, (object, key) => key.split('.').reduce((inner, step) => inner?.[step], object)),
  ];
  return (itsPlural, object) =>
    itsPlural === plural &&
    (!namespace || object.metadata.namespace === namespace) &&
    tests.every((test) => test(object));
}

export class ApiServer {
  /** Called with each change, as soon as it is made. */
  readonly listeners = new Set();
  /** A scenario adds one to install its custom resources. */
  readonly groups = [
    'apps',
    'autoscaling',
    'batch',
    'policy',
    'coordination.k8s.io',
    'discovery.k8s.io',
    'networking.k8s.io',
  ];
  /** May throw, as an admission policy refuses. */
  admit = (_change) => {};
  private version = 100;
  private readonly stores = new Map();
  private events = [];
  private compactedTo = 0;

  get(plural, namespace, name) {
    return this.storeOf(plural).get(`${namespace}/${name}`);
  }

  list(plural, namespace = undefined) {
    return [...this.storeOf(plural).values()].filter(({ metadata }) => !namespace || metadata.namespace === namespace);
  }

  /** Creates or replaces an object, with no precondition. */
  put(plural, written, by = 'kubernetes', isDryRun = false) {
    const object = copyOf(written);
    const { namespace, name } = object.metadata;
    const before = this.get(plural, namespace, name);
    const { uid = `uid-${this.version}`, generation = 0, resourceVersion } = before?.metadata ?? {};
    const creationTimestamp = before?.metadata.creationTimestamp ?? new Date().toISOString();
    Object.assign(object.metadata, { uid, resourceVersion, creationTimestamp });
    for (const key of ['labels', 'annotations']) if (isSameJson(object.metadata[key], {})) delete object.metadata[key];
    if (HAVE_GENERATION.includes(plural))
      object.metadata.generation = generation + Number(!isSameJson(before?.spec, object.spec));
    if (isSameJson(before, object)) return before;
    this.admit({ plural, before, object, by });
    if (isDryRun) return object;
    this.storeOf(plural).set(`${namespace}/${name}`, object);
    return this.publish({ plural, type: before ? 'MODIFIED' : 'ADDED', before, object, by });
  }

  patch(plural, namespace, name, patch, by = 'kubernetes') {
    return this.put(plural, mergePatch(this.get(plural, namespace, name), patch), by);
  }

  remove(plural, namespace, name, by = 'kubernetes') {
    const before = this.get(plural, namespace, name);
    this.storeOf(plural).delete(`${namespace}/${name}`);
    return this.publish({ plural, type: 'DELETED', before, object: copyOf(before), by });
  }

  handle({ method = 'GET', path, query = {}, body }, by) {
    if (path === '/version') return {};
    if (path === '/apis') return { groups: this.groups.map((name) => ({ name })) };
    const target = this.targetOf(path);
    const { plural, namespace, name, subresource } = target;
    const isDryRun = query.dryRun === 'All';
    if (method === 'POST') {
      if (this.get(plural, namespace, body.metadata.name)) throw new ApiError(409, 'already exists');
      return this.put(plural, mergePatch(body, { metadata: { namespace } }), by, isDryRun);
    }
    if (name === undefined) {
      const isSelected = selectorOf(target, query);
      const items = this.list(plural).filter((object) => isSelected(plural, object));
      return { metadata: { resourceVersion: String(this.version) }, items };
    }
    const current = this.get(plural, namespace, name);
    if (!current) throw new ApiError(404, `${plural} "${name}" not found`);
    const view = subresource === 'scale' ? scaleOf : (object) => object;
    if (method === 'GET') return view(current);
    if (method === 'DELETE') {
      if ((body?.preconditions?.uid ?? current.metadata.uid) !== current.metadata.uid)
        throw new ApiError(409, 'other uid');
      return this.remove(plural, namespace, name, by);
    }
    let wanted = mergePatch(body, { metadata: { namespace } });
    if (method === 'PATCH') wanted = Array.isArray(body) ? jsonPatch(current, body) : mergePatch(current, body);
    const { resourceVersion = current.metadata.resourceVersion } = wanted.metadata;
    if (resourceVersion !== current.metadata.resourceVersion) throw new ApiError(409, 'the object has been modified');
    if (subresource === 'scale') wanted = mergePatch(current, { spec: { replicas: wanted.spec.replicas ?? 0 } });
    if (wanted.spec?.replicas !== current.spec?.replicas) wanted = withReplicasOwner(wanted, subresource);
    return view(this.put(plural, wanted, by, isDryRun));
  }

  /** Calls `deliver` with each event after the query's version. Returns a function that ends the watch. */
  watch({ path, query }, deliver) {
    const isSelected = selectorOf(this.targetOf(path), query);
    const listener = ({ plural, type, before, object }) => {
      const [was, is] = [before && isSelected(plural, before), type !== 'DELETED' && isSelected(plural, object)];
      if (was || is) deliver({ type: was ? (is ? 'MODIFIED' : 'DELETED') : 'ADDED', object });
    };
    const since = Number(query.resourceVersion);
    if (since < this.compactedTo)
      deliver({ type: 'ERROR', object: { code: 410, message: 'too old resource version' } });
    else for (const event of this.events) if (Number(event.object.metadata.resourceVersion) > since) listener(event);
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  }

  get bookmark() {
    return { type: 'BOOKMARK', object: { metadata: { resourceVersion: String(this.version) } } };
  }

  private targetOf(path) {
    const target = parsePath(path);
    if (target.group && !this.groups.includes(target.group)) throw new ApiError(404, 'no such resource');
    return target;
  }

  private publish(event) {
    event.object.metadata.resourceVersion = String(++this.version);
    this.events.push(event);
    if (this.events.length > KEPT_EVENTS)
      this.compactedTo = Number(this.events.splice(0, KEPT_EVENTS / 2).at(-1).object.metadata.resourceVersion);
    for (const listener of [...this.listeners]) listener(event);
    return event.object;
  }

  private storeOf(plural) {
    return this.stores.get(plural) ?? this.stores.set(plural, new Map()).get(plural);
  }
}

/** Only Wakegate makes calls here. `/scale` records no field manager for a 0, or for a count that had none. */
function withReplicasOwner(object, subresource) {
  if (!object.metadata.managedFields) return object;
  const others = object.metadata.managedFields.map((owner) =>
    mergePatch(owner, { fieldsV1: { 'f:spec': { 'f:replicas': null } } }),
  );
  const ours = { manager: 'wakegate', subresource, fieldsV1: { 'f:spec': { 'f:replicas': {} } } };
  const hadOwner = object.metadata.managedFields.some(({ fieldsV1 }) => fieldsV1?.['f:spec']?.['f:replicas']);
  const isOwned = !subresource || (hadOwner && object.spec.replicas > 0);
  const managedFields = [...others.filter(({ manager }) => manager !== 'wakegate'), ...(isOwned ? [ours] : [])];
  return mergePatch(object, { metadata: { managedFields } });
}

function scaleOf({ metadata: { namespace, name, uid, resourceVersion }, spec }) {
  return {
    metadata: { namespace, name, uid, resourceVersion },
    spec: spec.replicas ? { replicas: spec.replicas } : {},
  };
}
