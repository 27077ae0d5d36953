import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../support/errors.js';
import type { Log } from '../../support/log.js';
import type { ApiClient } from '../api/client.js';
import { KINDS, pathOf } from '../api/kinds.js';
import { APPS_POLICY } from '../names.js';

const PAUSE_MS = 500;
const TRIES_A_WARNING = 60;

/** Until a controller has written this policy the apps' ports are closed, and a rollout must not stop the earlier proxies. */
export async function awaitPolicy(api: ApiClient, namespace: string, log: Log): Promise<void> {
  for (let tries = 1; ; tries++) {
    try {
      await api.call({ path: pathOf(KINDS.NetworkPolicy, namespace, APPS_POLICY) });
      return;
    } catch (error) {
      if (tries % TRIES_A_WARNING === 0)
        log.warn('%s', `waiting for a controller to open the ports: ${messageOf(error)}`);
      await sleep(PAUSE_MS);
    }
  }
}
