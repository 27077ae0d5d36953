import { execFile } from 'node:child_process';
import { chmodSync } from 'node:fs';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { projectWith, recipesIn, startIn } from './support.js';

const { postgres, redis } = recipesIn('servers');
const WAKES = 20;
const QUICK = { listen: 0, 'cooldown-period': '100ms' };
/** PostgreSQL refuses to run as root. */
const UNPRIVILEGED = process.getuid() === 0 ? ['setpriv', '--reuid=65534', '--regid=65534', '--clear-groups'] : [];

const run = async ([program, ...args], cwd = undefined) =>
  (await promisify(execFile)(program, args, { cwd })).stdout.trim();

async function wakeRepeatedly(gate, increment) {
  for (let round = 1; round <= WAKES; round++) {
    await gate.reaches({ state: 'asleep' });
    expect(await increment()).toBe(String(round));
  }
  expect([gate.events('wake').length, gate.events('problem')]).toEqual([WAKES + 1, []]);
}

test(`psql wakes PostgreSQL ${WAKES} times with no error, and loses no row`, async () => {
  const folder = projectWith({});
  chmodSync(folder, 0o777);
  await run([...UNPRIVILEGED, 'initdb', '--no-sync', '--username', 'test', 'pgdata'], folder);
  const gate = await startIn(folder, {
    db: { ...postgres, ...QUICK, command: [...UNPRIVILEGED, ...postgres.command] },
  });
  const sql = (text) => run(['psql', '-qAt', `postgres://test@127.0.0.1:${gate.ownPort('db')}/postgres`, '-c', text]);
  await sql('create table visits (at timestamp)');
  await wakeRepeatedly(gate, () => sql('insert into visits values (now()); select count(*) from visits'));
}, 180_000);

test(`redis-cli wakes a Redis with 200,000 keys ${WAKES} times with no error, and loses no write`, async () => {
  const gate = await startIn(projectWith({}), { db: { ...redis, ...QUICK } });
  const send = (...words) => run(['redis-cli', '-e', '-p', gate.ownPort('db'), ...words]);
  await send('eval', "for n = 1, 200000 do redis.call('set', 'key' .. n, n) end", 0);
  await wakeRepeatedly(gate, () => send('incr', 'visits'));
}, 180_000);
