import { expect } from 'vitest';
import { KINDS, pathOf } from '../../src/kubernetes/api/kinds.js';
import { changeScale, putScale, readScale } from '../../src/kubernetes/scale.js';

// What the simulation assumes of the API server. Each case runs against the in-memory one, and against the real one.

const statusOf = (call) =>
  call.then(
    () => 200,
    (error) => error.status,
  );
const labels = { app: 'shop' };
const DEPLOYMENT = {
  metadata: { name: 'shop' },
  // It is paused, so that no controller writes to it after its first status.
  spec: {
    replicas: 2,
    paused: true,
    selector: { matchLabels: labels },
    template: { metadata: { labels }, spec: { containers: [{ name: 'app', image: 'none' }] } },
  },
};

function configMaps(api, namespace) {
  const path = (name) => pathOf(KINDS.ConfigMap, namespace, name);
  return {
    path,
    create: (name, more = {}) =>
      api.call({ method: 'POST', path: path(), body: { metadata: { name, ...more }, data: { a: '1', b: '2' } } }),
    patch: (name, body) => api.call({ method: 'PATCH', path: path(name), body }),
    remove: (name, body) => api.call({ method: 'DELETE', path: path(name), body }),
    list: (query) => api.call({ path: path(), query }),
  };
}

/** By name, cases that take a client and an empty namespace. `settle` waits until a workload has its first status. */
export const API_CONTRACT = {
  async 'a name is taken once, and what is missing is 404'(api, namespace) {
    const { create, patch, remove } = configMaps(api, namespace);
    await create('one');
    expect(await Promise.all([create('one'), patch('two', {}), remove('two')].map(statusOf))).toEqual([409, 404, 404]);
    expect(await statusOf(api.call({ path: '/apis/absent.test/v1/things' }))).toBe(404);
  },

  async 'a merge patch merges, and a write that changes nothing keeps the version'(api, namespace) {
    const { create, patch } = configMaps(api, namespace);
    const first = await create('one');
    const second = await patch('one', { data: { a: null, c: '3' } });
    expect([second.data, second.metadata.uid]).toEqual([{ b: '2', c: '3' }, first.metadata.uid]);
    expect(Number(second.metadata.resourceVersion)).toBeGreaterThan(Number(first.metadata.resourceVersion));
    expect((await patch('one', { data: { c: '3' } })).metadata.resourceVersion).toBe(second.metadata.resourceVersion);
  },

  async 'a stale version, another uid or a failed test refuses the write'(api, namespace) {
    const { create, patch, remove, path } = configMaps(api, namespace);
    const stale = await create('one');
    await patch('one', [{ op: 'replace', path: '/data/a', value: '0' }]);
    const writes = [
      patch('one', { metadata: { resourceVersion: stale.metadata.resourceVersion }, data: { a: '9' } }),
      api.call({ method: 'PUT', path: path('one'), body: stale }),
      remove('one', { preconditions: { uid: 'other' } }),
      patch('one', [{ op: 'test', path: '/data/a', value: '1' }]),
    ];
    expect(await Promise.all(writes.map(statusOf))).toEqual([409, 409, 409, 422]);
  },

  async 'a watch replays what came after a list, and an object that leaves its selector is deleted'(api, namespace) {
    const { create, patch, list, path } = configMaps(api, namespace);
    await Promise.all([create('one', { labels }), create('other')]);
    const query = { labelSelector: 'app=shop', fieldSelector: 'metadata.name!=none' };
    const { items, metadata } = await list(query);
    await create('two', { labels });
    await patch('other', { data: { a: '0' } });
    await patch('one', { data: { a: '0' } });
    await patch('two', { metadata: { labels: null } });
    const seen = [];
    const watch = {
      path: path(),
      query: { ...query, watch: 'true', timeoutSeconds: '10', resourceVersion: metadata.resourceVersion },
    };
    for await (const { type, object } of api.stream(watch, new AbortController().signal))
      if (seen.push(`${type} ${object.metadata.name}`) === 3) break;
    expect([items.map((one) => one.metadata.name), seen]).toEqual([
      ['one'],
      ['ADDED two', 'MODIFIED one', 'DELETED two'],
    ]);
  },

  async "a resize changes a pod's requests, can be tried dry, and is refused for a stale version"(api, namespace) {
    const path = pathOf(KINDS.Pod, namespace, 'shop');
    const containers = [{ name: 'app', image: 'none', resources: { requests: { cpu: '500m' } } }];
    // No scheduler has this name, so nobody else writes to the pod.
    const body = { metadata: { name: 'shop' }, spec: { schedulerName: 'none', containers } };
    const { metadata } = await api.call({ method: 'POST', path: pathOf(KINDS.Pod, namespace), body });
    const resize = (value, query = {}) => {
      const body = [
        { op: 'replace', path: '/metadata/resourceVersion', value: metadata.resourceVersion },
        { op: 'replace', path: '/spec/containers/0/resources/requests/cpu', value },
      ];
      return statusOf(api.call({ method: 'PATCH', path: `${path}/resize`, query, body }));
    };
    expect([await resize('5m', { dryRun: 'All' }), await resize('10m'), await resize('20m')]).toEqual([200, 200, 409]);
    expect((await api.call({ path })).spec.containers[0].resources.requests).toEqual({ cpu: '10m' });
  },

  async 'a count that is claimed has a field manager, and /scale gives none to a 0 or after one'(
    api,
    namespace,
    settle,
  ) {
    const path = pathOf(KINDS.Deployment, namespace, 'shop');
    const managedFields = [
      {
        manager: 'owner',
        operation: 'Update',
        apiVersion: 'apps/v1',
        fieldsType: 'FieldsV1',
        // An object that has no manager left is no longer tracked.
        fieldsV1: { 'f:spec': { 'f:replicas': {}, 'f:paused': {} } },
      },
    ];
    await api.call({ method: 'POST', path: pathOf(KINDS.Deployment, namespace), body: DEPLOYMENT });
    await settle(() => api.call({ path }));
    await api.call({ method: 'PATCH', path, body: { metadata: { managedFields } } });
    const target = { namespace, workload: { kind: 'Deployment', name: 'shop' } };
    const owners = async () =>
      (await api.call({ path })).metadata.managedFields.flatMap(({ manager, fieldsV1 }) =>
        fieldsV1['f:spec']?.['f:replicas'] ? [manager] : [],
      );
    const seen = [];
    for (const [replicas, claimsReplicas] of [[0], [1], [2, true], [0, true], [1]]) {
      await changeScale(api, { ...target, claimsReplicas, choose: () => replicas });
      seen.push(await owners());
    }
    expect(seen).toEqual([[], [], ['wakegate'], ['wakegate'], ['wakegate']]);
  },

  async "a scale has its workload's version, raises its generation, and can be tried dry"(api, namespace, settle) {
    const path = pathOf(KINDS.Deployment, namespace, 'shop');
    await api.call({ method: 'POST', path: pathOf(KINDS.Deployment, namespace), body: DEPLOYMENT });
    const { metadata } = await settle(() => api.call({ path }));
    const target = { namespace, workload: { kind: 'Deployment', name: 'shop' } };
    const stop = { ...target, replicas: 0, version: metadata.resourceVersion };
    await putScale(api, { ...stop, isDryRun: true });
    expect(await readScale(api, target)).toEqual({ replicas: 2, version: metadata.resourceVersion });
    expect(Number(await putScale(api, stop))).toBeGreaterThan(Number(metadata.resourceVersion));
    expect(await statusOf(putScale(api, { ...stop, replicas: 1 }))).toBe(409);
    expect(await changeScale(api, { ...target, choose: (current) => current || 3 })).toMatchObject({
      before: 0,
      after: 3,
    });
    expect((await api.call({ path })).metadata.generation).toBe(metadata.generation + 2);
  },
};
