import { dirname, resolve } from 'node:path';
import { isatty } from 'node:tty';
import type { GrpcPort } from '../admin/grpc-port.js';
import { addScalingMetrics, createRegistry, TrafficMetrics } from '../admin/metrics.js';
import { openAdminPort } from '../admin/server.js';
import { versionOf, watchFile } from '../local/file-watch.js';
import { MovablePort } from '../local/movable-port.js';
import { LocalPlatform } from '../local/platform.js';
import { Watchdog } from '../local/watchdog.js';
import { ProxyServer } from '../proxy/index.js';
import { type FileProblem, formatProblems } from '../settings/problem.js';
import { parseSettingsFile } from '../settings/settings-file.js';
import { readTextFile } from '../settings/text-file.js';
import { Journal } from '../status/index.js';
import { type Address, formatAddress } from '../support/address.js';
import { messageOf, UserError } from '../support/errors.js';
import { createLog, type Log, type LogOptions } from '../support/log.js';
import { plural } from '../support/text.js';
import { waitUntil } from '../support/wait.js';
import { outliveFaults, stopSignal } from './lifecycle.js';
import { tuneRuntime } from './runtime.js';

export async function run(options: LogOptions & { config: string; scalerListen?: Address }): Promise<void> {
  tuneRuntime();
  const log = createLog(options);
  const stopped = stopSignal(log);
  const version = await versionOf(options.config);
  const instance = new Instance(options.config, log);
  const wasOnTerminal = isatty(1);
  process.on('SIGHUP', () => {
    // A closed terminal sends the same signal as a wish to reload.
    if (wasOnTerminal && !isatty(1)) process.kill(process.pid, 'SIGTERM');
    else instance.reload();
  });
  await instance.start();
  const scalerPort = options.scalerListen && (await instance.openScalerPort(options.scalerListen));
  outliveFaults(log);
  const watch = watchFile(options.config, version, () => instance.reload());
  const signal = await stopped;
  watch.close();
  await instance.stop(signal);
  await scalerPort?.close();
}

/** The parts of `wakegate run`, wired together. */
class Instance {
  private readonly watchdog = new Watchdog();
  private readonly proxy: ProxyServer;
  private readonly platform: LocalPlatform;
  private readonly ports: Readonly<Record<'listen' | 'tls-listen' | 'admin', MovablePort>>;
  private readonly journal: Journal;
  private isReady = false;
  private drainTimeoutMs = 0;
  /** Loads of the file run one at a time. */
  private loading: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly file: string,
    private readonly log: Log,
  ) {
    const registry = createRegistry();
    const journal = new Journal(log);
    this.journal = journal;
    const metrics = new TrafficMetrics(registry, () => this.platform.apps());
    const folder = dirname(resolve(file));
    this.proxy = new ProxyServer({ log, onRequestEnded: metrics.onRequestEnded });
    this.platform = new LocalPlatform(this.proxy, { log, journal, metrics, folder, watchdog: this.watchdog });
    const statuses = this.platform.statuses.bind(this.platform);
    addScalingMetrics(registry, statuses);
    this.ports = {
      listen: new MovablePort(
        (address) => this.proxy.openSharedPort(address),
        (url) => log.info({ listen: url }, `listening on ${url}`),
      ),
      'tls-listen': new MovablePort(
        (address) => this.proxy.openSharedPort(address),
        (url) => log.info({ tlsListen: url }, `listening on ${url.replace('http', 'https')}`),
      ),
      admin: new MovablePort(
        (address) =>
          openAdminPort(address, { registry, statuses, isReady: () => this.isReady, events: () => journal.events }),
        (url) => log.info({ admin: url }, `admin port on ${url}`),
      ),
    };
  }

  async start(): Promise<void> {
    const problems = await this.load();
    if (problems.length > 0) throw new UserError(formatProblems(this.file, problems).join('\n'));
    this.platform.tick();
    this.isReady = true;
  }

  /** gRPC is loaded only here, as it is large and seldom needed. */
  async openScalerPort(address: Address): Promise<GrpcPort> {
    const [{ openGrpcPort }, { kedaScaler }] = await Promise.all([
      import('../admin/grpc-port.js'),
      import('../admin/keda-scaler.js'),
    ]);
    const port = await openGrpcPort(address, [kedaScaler((app) => this.platform.demandOf(app), this.journal)]);
    this.log.info({ scaler: formatAddress(port.address) }, `KEDA scaler on ${formatAddress(port.address)}`);
    return port;
  }

  reload(): void {
    this.loading = this.loading.then(async () => {
      if (!this.isReady) return;
      const lines = await this.load().then(
        (problems) => formatProblems(this.file, problems),
        (error) => [messageOf(error)],
      );
      for (const line of lines) this.log.error('%s', line);
      if (lines.length > 0) this.log.warn('what has a mistake keeps its last good settings');
      else this.log.info('settings reloaded');
      this.platform.tick();
    });
  }

  async stop(signal: string): Promise<void> {
    const { proxy, platform, log } = this;
    this.isReady = false;
    await this.loading;
    proxy.stopAccepting();
    log.info(`${signal}: stopping after ${plural(proxy.openRequests, 'open request')}`);
    // Held requests have a deadline of their own. The drain's begins when they are through.
    await waitUntil(() => platform.held === 0, Number.POSITIVE_INFINITY);
    const isDrained = await proxy.whenIdle(this.drainTimeoutMs);
    if (!isDrained) log.warn(`cutting ${plural(proxy.openRequests, 'request')} still open at drain-timeout`);
    proxy.destroy();
    await platform.stop();
    this.watchdog.close();
    log.info('stopped');
  }

  private async load(): Promise<FileProblem[]> {
    const file = parseSettingsFile(await readTextFile(this.file));
    const { server } = file;
    const problems = [...file.problems];
    if (!server || (problems.length > 0 && !this.isReady)) return problems;
    this.proxy.hasAccessLog = server.accessLog;
    this.proxy.trusted.set(server.trustedProxies);
    this.drainTimeoutMs = server.drainTimeout;
    problems.push(...(await this.platform.apply(file)));
    const hasTls = this.platform.apps().some((app) => app.isTlsOnly);
    const addresses = {
      listen: server.listen,
      'tls-listen': hasTls ? server.tlsListen : undefined,
      admin: server.admin,
    };
    for (const key of ['listen', 'tls-listen', 'admin'] as const) {
      await this.ports[key]
        .moveTo(addresses[key])
        .catch((error) => problems.push(file.problemAt([key], messageOf(error))));
    }
    return problems;
  }
}
