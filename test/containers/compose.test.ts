import { beforeEach, expect, onTestFinished, test } from 'vitest';
import { call } from '../support/sockets.js';
import { ROOT, tempFile } from '../support/wakegate.js';
import { create, engine, IMAGE, namesOf, QUICK, removeContainers, run, stateOf } from './support.js';

const WAKEGATE = 'localhost/wakegate:test';
const SOCKET = '/run/docker.sock';

beforeEach(removeContainers);

const listening = () => expect.poll(() => call(9090, '/readyz').catch(() => ({}))).toMatchObject({ status: 200 });

test('the Compose example sleeps, wakes its app with its database, keeps its data, and outlasts a redeploy', async () => {
  const env = {
    ...process.env,
    WAKEGATE_IMAGE: WAKEGATE,
    DOCKER_SOCKET: SOCKET,
    COOLDOWN: '2s',
    PATH: '/usr/bin:/usr/sbin',
  };
  const compose = (...args) =>
    run(process.env.WAKEGATE_COMPOSE ?? 'docker-compose', ['-f', `${ROOT}/examples/compose.yaml`, ...args], { env });
  const allAsleep = () =>
    expect.poll(namesOf, { timeout: 30_000 }).toEqual([expect.stringMatching(/^examples.wakegate.1$/)]);
  await compose('up', '--detach');
  await listening();
  for (const visits of ['1\n', '2\n']) {
    await allAsleep();
    expect((await call(8080)).text).toBe(visits);
  }
  // Or the short cooldown could end in the middle of the redeploy, and stop a database that has just answered.
  await allAsleep();
  await compose('up', '--detach', '--force-recreate', 'web');
  expect((await call(8080)).text).toBe('3\n');
  await allAsleep();
  await compose('down');
  expect(await namesOf('--all')).toEqual([]);
});

async function startInContainer(...args) {
  const flags = [
    '--user',
    '0',
    '--volume',
    `${SOCKET}:/var/run/docker.sock`,
    '--publish',
    '8080:8080',
    '--publish',
    '9090:9090',
  ];
  const file = tempFile(`apps:\n  made: {image: "${IMAGE}", hosts: made}\n`);
  await engine(
    'run',
    '--detach',
    '--name',
    'gate',
    ...flags,
    '--volume',
    `${file}:/app/wakegate.yaml`,
    WAKEGATE,
    'run',
    '--listen',
    ':8080',
    '--admin',
    ':9090',
    ...args,
  );
  onTestFinished(removeContainers);
  await listening();
}

test("Wakegate in a container makes replicas on its own network, and names a container that it can't reach", async () => {
  await engine('network', 'create', 'apart');
  await create('apart', { 'min-replicas': 1 }, '--network', 'apart');
  await startInContainer('--docker');
  expect((await call(8080, '/', { headers: { host: 'made' } })).status).toBe(200);
  await expect.poll(async () => (await call(9090, '/api/v1/apps/local/apart')).text).toContain('shares no network');
});

test.each(['kill', 'stop'])(
  "nothing stays frozen, and no guard is left, after a %s of Wakegate's own container",
  async (verb) => {
    await create('shop', { ...QUICK, 'sleep-by': 'freeze' });
    await startInContainer('--docker');
    expect((await call(8080)).status).toBe(200);
    await expect.poll(() => stateOf('shop')).toBe('paused');
    const guards = async () => (await namesOf()).filter((name) => name.includes('thaw'));
    const [first] = await guards();
    await engine('kill', first);
    await expect.poll(async () => (await guards()).filter((name) => name !== first)).toHaveLength(1);
    await engine(verb, 'gate');
    await expect.poll(() => stateOf('shop')).toBe('running');
    await expect.poll(async () => (await namesOf('--all')).sort()).toEqual(['gate', 'shop']);
  },
);
