// Stands in for the scheduler and the kubelet. A pod's first container runs as a process in a network namespace of its
// own, with its service account's token. A container with no `command` is Wakegate: this tree, or with the tag
// `release-COMMIT` an earlier one. There are no liveness probes.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { copyFileSync, existsSync, mkdirSync, openSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { IMAGE_VARIABLES } from '../../support/image-variables.js';
import { api, watch } from './api.js';

const { WAKEGATE_TESTBED: STATE, WAKEGATE_RELEASES: RELEASES, PATH } = process.env;
const ACCOUNT = '/run/secrets/kubernetes.io/serviceaccount';
const shell = (script) => promisify(execFile)('sh', ['-ec', script]);
const pods = new Map();

function wakegateIn(image) {
  const [, release] = /:release-(\w+)$/.exec(image) ?? [];
  const root = release ? `${RELEASES}/${release}` : resolve(import.meta.dirname, '../../..');
  return [process.execPath, `${root}/dist/cli/main.js`];
}

/** Goes on trying while the API server is away. */
async function insist(...call) {
  for (let tries = 0; tries < 600; tries++) {
    try {
      return await api(...call);
    } catch (error) {
      if ([404, 409, 422].includes(error.status)) return undefined;
      await sleep(200);
    }
  }
}

class Pod {
  isStopping = false;
  reports = Promise.resolve();

  constructor({ metadata, spec }, serial) {
    Object.assign(this, { metadata, spec, container: spec.containers[0], net: `pod${serial}` });
    this.ips = [`10.244.${serial >> 8}.${serial & 255}`, `fd00:244::${serial.toString(16)}`];
    this.root = `/api/v1/namespaces/${metadata.namespace}`;
    this.path = `${this.root}/pods/${metadata.name}`;
    // Tests find `pid`, `net` and `log` here, and keep a dead container from restarting with the file `stay-down`.
    this.folder = `${STATE}/pods/${metadata.uid}`;
    this.done = this.run().catch(console.error);
  }

  async run() {
    await this.prepare();
    while (!this.isStopping) {
      const exited = this.start();
      await this.report('Running', false);
      void this.probe(this.child);
      const [code] = await exited;
      this.child = undefined;
      this.lastState = { terminated: { exitCode: code ?? 137 } };
      if (this.spec.restartPolicy === 'Never') return this.report(code === 0 ? 'Succeeded' : 'Failed', false);
      await this.report('Running', false);
      for (let ms = 0; !this.isStopping && (ms < 1000 || existsSync(`${this.folder}/stay-down`)); ms += 50)
        await sleep(50);
    }
  }

  async prepare() {
    const { net, ips, folder, metadata, spec } = this;
    mkdirSync(`${folder}/account`, { recursive: true });
    const [{ status }] = await Promise.all([
      insist('POST', `${this.root}/serviceaccounts/${spec.serviceAccountName}/token`, {
        spec: { expirationSeconds: 14_400, boundObjectRef: { apiVersion: 'v1', kind: 'Pod', name: metadata.name } },
      }),
      insist('POST', `${this.path}/binding`, { metadata: { name: metadata.name }, target: { name: 'node' } }),
      shell(`ip netns add ${net}; ip link add ${net} type veth peer name eth0 netns ${net}; ip link set ${net} master pods up
        printf '%s\\n' 'link set lo up' 'link set eth0 up' 'addr add ${ips[0]}/16 dev eth0' 'addr add ${ips[1]}/64 dev eth0 nodad' \
          'route add default via 10.244.0.1' 'route add default via fd00:244::1' | ip -n ${net} -batch -`),
    ]);
    this.env = {};
    for (const { name, value = '', valueFrom } of this.container.env ?? []) {
      const from = valueFrom?.secretKeyRef;
      this.env[name] = from ? atob((await insist('GET', `${this.root}/secrets/${from.name}`)).data[from.key]) : value;
    }
    // There is no DNS, so an example's pods find their Services in a file.
    const services =
      this.container.command && this.container.image !== 'none'
        ? (await insist('GET', `${this.root}/services`)).items
        : [];
    const hosts = services.map((one) => `${one.spec.clusterIP} ${one.metadata.name}\n`);
    writeFileSync(`${folder}/hosts`, `127.0.0.1 localhost\n${hosts.join('')}`);
    copyFileSync(`${STATE}/certs/apiserver.crt`, `${folder}/account/ca.crt`);
    writeFileSync(`${folder}/account/namespace`, metadata.namespace);
    writeFileSync(`${folder}/account/token`, status.token);
    writeFileSync(`${folder}/net`, net);
    writeFileSync(`${folder}/name`, `${metadata.namespace}/${metadata.name}\n`);
  }

  start() {
    const { container, folder, metadata } = this;
    const env = { HOSTNAME: metadata.name, KUBERNETES_SERVICE_HOST: '10.96.0.1', KUBERNETES_SERVICE_PORT: '443' };
    Object.assign(env, container.command ? {} : IMAGE_VARIABLES, this.env);
    const enter = `mount -t tmpfs none /run; mkdir -p ${ACCOUNT}; cp ${folder}/account/* ${ACCOUNT}; mount --bind ${folder}/hosts /etc/hosts; exec "$@"`;
    const argv = [...(container.command ?? wakegateIn(container.image)), ...(container.args ?? [])].map(
      (word) => this.volumeAt(word) ?? word,
    );
    const log = openSync(`${folder}/log`, 'a');
    const stdio = ['ignore', log, log];
    const inNetwork = ['netns', 'exec', this.net, 'sh', '-ec', enter, '-', ...argv];
    this.child = spawn('ip', inNetwork, { env: { PATH, ...env }, stdio });
    writeFileSync(`${folder}/pid`, String(this.child.pid));
    return once(this.child, 'exit');
  }

  /** Nothing is mounted: an argument that is the path of a claimed volume becomes a folder that outlives the pod. */
  volumeAt(path) {
    const mount = this.container.volumeMounts?.find(({ mountPath }) => mountPath === path);
    const claim = this.spec.volumes?.find(({ name }) => name === mount?.name)?.persistentVolumeClaim;
    const folder = claim && `${STATE}/volumes/${this.metadata.namespace}.${claim.claimName}`;
    if (folder) mkdirSync(folder, { recursive: true });
    return folder;
  }

  async probe(child) {
    const { readinessProbe: probe, ports = [] } = this.container;
    if (!probe) return this.report('Running', true);
    const { port: named } = probe.httpGet ?? probe.tcpSocket ?? {};
    const port = ports.find(({ name }) => name === named)?.containerPort ?? named;
    await sleep((probe.initialDelaySeconds ?? 0) * 1000);
    for (let failures = 0, isReady = false; this.child === child; await sleep(probe.periodSeconds * 1000)) {
      const options = { signal: AbortSignal.timeout(probe.timeoutSeconds * 1000), headers: { connection: 'close' } };
      const socket = probe.tcpSocket && connect(port, this.ips[0]);
      const trial = socket
        ? once(socket, 'connect', options).finally(() => socket.destroy())
        : probe.exec
          ? promisify(execFile)('ip', ['netns', 'exec', this.net, ...probe.exec.command], options)
          : fetch(`http://${this.ips[0]}:${port}${probe.httpGet.path}`, options);
      const passes = await trial.then(
        ({ ok = true }) => ok,
        () => false,
      );
      failures = passes ? 0 : failures + 1;
      const wasReady = isReady;
      isReady = passes || (isReady && failures < probe.failureThreshold);
      if (isReady !== wasReady && this.child === child) void this.report('Running', isReady);
    }
  }

  report(phase, isReady) {
    const conditions = [
      { type: 'Ready', status: isReady ? 'True' : 'False', lastTransitionTime: new Date().toISOString() },
    ];
    const {
      container: { name, image },
      lastState,
    } = this;
    const containerStatuses = [{ name, image, imageID: '', restartCount: 0, ready: isReady, lastState }];
    const status = { phase, conditions, containerStatuses, podIP: this.ips[0], podIPs: this.ips.map((ip) => ({ ip })) };
    const patch = { metadata: { uid: this.metadata.uid }, status };
    this.reports = this.reports.then(() =>
      insist('PATCH', `${this.path}/status`, patch, 'application/merge-patch+json'),
    );
    return this.reports;
  }

  async stop(graceSeconds) {
    // A second deletion may shorten the grace period.
    setTimeout(() => this.child?.kill('SIGKILL'), graceSeconds * 1000);
    if (this.isStopping) return;
    this.isStopping = true;
    await sleep((this.container.lifecycle?.preStop?.sleep?.seconds ?? 0) * 1000);
    this.child?.kill('SIGTERM');
    await this.done;
    await insist('DELETE', this.path, { gracePeriodSeconds: 0, preconditions: { uid: this.metadata.uid } });
    await shell(`ip netns delete ${this.net}`);
  }
}

for (;;) {
  try {
    for await (const { type, object: pod } of watch('/api/v1/pods')) {
      const { uid, deletionTimestamp, deletionGracePeriodSeconds = 0 } = pod.metadata;
      if (deletionTimestamp || type === 'DELETED') pods.get(uid)?.stop(deletionGracePeriodSeconds).catch(console.error);
      else if (pod.spec?.schedulerName === 'default-scheduler' && !pods.has(uid))
        pods.set(uid, new Pod(pod, pods.size + 2));
    }
  } catch (error) {
    console.error(error.message);
  }
  await sleep(200);
}
