import { setTimeout as sleep } from 'node:timers/promises';
import type { ApiClient } from './client.js';

const LOOK_MS = 5000;

/** The next look at each server's API groups. It gives undefined if they cannot be listed. */
const looks = new WeakMap<ApiClient, Promise<ReadonlySet<string> | undefined>>();

function nextLook(api: ApiClient): Promise<ReadonlySet<string> | undefined> {
  const look =
    looks.get(api) ??
    sleep(LOOK_MS, undefined, { ref: false })
      .then(() => api.call<{ groups: readonly { name: string }[] }>({ path: '/apis' }))
      .then(({ groups }) => new Set(groups.map(({ name }) => name)))
      .catch(() => undefined)
      .finally(() => looks.delete(api));
  looks.set(api, look);
  return look;
}

/** Waits a while, and then until the cluster may have this group. One call serves all the kinds that it lacks. */
export async function untilGroupMayExist(api: ApiClient, apiVersion: string, signal: AbortSignal): Promise<void> {
  const [group = ''] = apiVersion.split('/');
  while (!signal.aborted && (await nextLook(api))?.has(group) === false);
}
