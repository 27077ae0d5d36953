import { call } from '../../support/client.js';

/** A client that keeps its cookies, and an `X-Session` that it is given. `visit` resolves with the pod that answered. */
export async function openSession(caller, { path = '/', headers = {} } = {}) {
  const kept = { ...headers };
  const jar = new Map();
  const visit = async (to = '/') => {
    const answer = await caller.call(to, { headers: { ...kept, cookie: [...jar.values()].join('; ') } });
    for (const cookie of answer.headers['set-cookie'] ?? []) jar.set(cookie.split('=')[0], cookie.split(';')[0]);
    if (answer.headers['x-session']) kept['x-session'] = answer.headers['x-session'];
    return answer.status === 200 ? JSON.parse(answer.text).host : answer.status;
  };
  return { home: await visit(path), visit };
}

/** `how` is one of the fixture's sicknesses; any other word heals it. */
export const sicken = (pod, how) => call(3000, `/?sicken=${how}`, { host: pod.ip });
