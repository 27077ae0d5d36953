import { dirname, resolve } from 'node:path';
import { isatty } from 'node:tty';
import type { GrpcPort } from '../admin/grpc-port.js';
import { addScalingMetrics, addWakePhaseMetrics, createRegistry, TrafficMetrics } from '../admin/metrics.js';
import { openAdminPort } from '../admin/server.js';
import { executeCommand } from '../local/commands.js';
import { Containers } from '../local/containers/containers.js';
import type { AtExit } from '../local/containers/thaw-guard.js';
import { openControlSocket } from '../local/control-socket.js';
import { versionOf, watchFile } from '../local/file-watch.js';
import { MovablePort } from '../local/movable-port.js';
import { LocalPlatform } from '../local/platform.js';
import { shellWords, Watchdog } from '../local/processes/watchdog.js';
import { SettingsSource, type SourceOptions } from '../local/settings-source.js';
import { ProxyServer } from '../proxy/index.js';
import { adminUrl } from '../settings/network-values.js';
import { type FileProblem, formatProblem, formatProblems } from '../settings/problem.js';
import { DEFAULT_FILE } from '../settings/settings-file.js';
import { Journal } from '../status/index.js';
import { type Address, formatAddress } from '../support/address.js';
import { messageOf, UserError } from '../support/errors.js';
import { createLog, type Log, type LogOptions } from '../support/log.js';
import { plural } from '../support/text.js';
import { waitUntil } from '../support/wait.js';
import { outliveFaults, stopSignal } from './lifecycle.js';
import type { AdminOptions } from './options.js';
import { tuneRuntime } from './runtime.js';
import { tracingIfAsked } from './tracing.js';

export interface RunOptions extends LogOptions, SourceOptions, AdminOptions {
  readonly scalerListen?: Address;
}

export async function run(options: RunOptions): Promise<void> {
  tuneRuntime();
  // The apps inherit the environment.
  delete process.env.WAKEGATE_ADMIN_TOKEN;
  const log = createLog(options);
  const stopped = stopSignal(log);
  const instance = new Instance(options, log);
  const version = await versionOf(instance.file);
  const wasOnTerminal = isatty(1);
  process.on('SIGHUP', () => {
    // A closed terminal sends the same signal as a wish to reload.
    if (wasOnTerminal && !isatty(1)) process.kill(process.pid, 'SIGTERM');
    else instance.reload();
  });
  const tracing = await tracingIfAsked(log, instance.journal);
  instance.proxy.tracer = tracing?.tracer;
  const control = await openControlSocket(instance.file, {
    describe: () => ({
      file: resolve(instance.file),
      admin: instance.adminUrl,
      apps: [...instance.platform.members.keys()],
    }),
    execute: (command) => executeCommand(instance.platform, command),
  }).catch((error) => void log.warn('%s', `wake, sleep and restart will not work: ${messageOf(error)}`));
  await instance.start().catch((error) => {
    control?.close();
    throw error;
  });
  const scalerPort = options.scalerListen && (await instance.openScalerPort(options.scalerListen));
  outliveFaults(log);
  const watch = watchFile(instance.file, version, () => instance.reload());
  const signal = await stopped;
  watch.close();
  control?.close();
  await instance.stop(signal);
  await Promise.all([scalerPort?.close(), tracing?.close()]);
}

/** The parts of `wakegate run`, wired together. */
class Instance {
  readonly file: string;
  private readonly watchdog = new Watchdog();
  readonly proxy: ProxyServer;
  readonly platform: LocalPlatform;
  private readonly ports: Readonly<Record<'listen' | 'tls-listen' | 'admin', MovablePort>>;
  readonly journal: Journal;
  adminUrl: string | undefined;
  private isReady = false;
  private readonly containers: Containers;
  private readonly source: SettingsSource;
  private adminHosts: readonly string[] = [];
  /** Why the latest edit of the file was refused, where no app's status says so. */
  private fileProblems: readonly string[] = [];
  private labelProblems: readonly string[] = [];
  /** Loads of the file run one at a time. */
  private loading: Promise<unknown> = Promise.resolve();

  constructor(
    options: RunOptions,
    private readonly log: Log,
  ) {
    const { watchdog } = this;
    this.file = options.config ?? DEFAULT_FILE;
    const atExit: AtExit = (command) => watchdog.atExit(shellWords(command));
    const containers = new Containers(resolve(this.file), log, atExit, () => this.followEngine());
    this.containers = containers;
    this.source = new SettingsSource(options, containers);
    const registry = createRegistry();
    const journal = new Journal(log);
    this.journal = journal;
    const metrics = new TrafficMetrics(registry, () => this.platform.apps());
    const folder = dirname(resolve(this.file));
    this.proxy = new ProxyServer({ log, onRequestEnded: metrics.onRequestEnded });
    this.platform = new LocalPlatform(this.proxy, { log, journal, metrics, folder, watchdog, containers });
    const statuses = this.platform.statuses.bind(this.platform);
    addScalingMetrics(registry, statuses);
    addWakePhaseMetrics(registry, journal);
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
          openAdminPort(address, {
            registry,
            access: () => ({ tokens: options.adminToken ?? [], hosts: [...options.adminHosts, ...this.adminHosts] }),
            statuses,
            recentStatuses: () => this.platform.recentStatuses(),
            problems: () => [...this.fileProblems, ...this.labelProblems],
            withClients: async (apps) => this.platform.withClients(apps),
            report: (query) => this.platform.usage.report(query),
            isReady: () => this.isReady,
            events: () => journal.events,
          }),
        (url) => {
          this.adminUrl = adminUrl.parse(url.replace('http://', ''));
          log.info({ admin: url }, `admin port on ${url}`);
        },
      ),
    };
  }

  async start(): Promise<void> {
    const problems = await this.load();
    if (problems.length > 0) throw new UserError(formatProblems(this.file, problems).join('\n'));
    this.platform.followEngine();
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
      const isOfApp = ({ key = '' }: FileProblem): boolean => key.startsWith('apps.');
      const [lines = [], general = lines] = await this.load().then(
        (problems) =>
          [problems, problems.filter((one) => !isOfApp(one))].map((some) => formatProblems(this.file, some)),
        (error) => [[messageOf(error)]],
      );
      this.fileProblems = general;
      for (const line of lines) this.log.error('%s', line);
      if (lines.length > 0) this.log.warn('an app with invalid settings keeps its last good ones');
      else this.log.info('settings reloaded');
      this.platform.followEngine();
      this.platform.tick();
    });
  }

  async stop(signal: string): Promise<void> {
    const { proxy, platform, log } = this;
    this.isReady = false;
    await this.loading;
    await proxy.stopAccepting();
    log.info(`${signal}: stopping after ${plural(proxy.openRequests, 'open request')}`);
    // Held requests have a deadline of their own. The drain's begins when they are through.
    await waitUntil(() => platform.heldRequests === 0, Number.POSITIVE_INFINITY);
    const isDrained = await proxy.whenIdle(platform.drainTimeoutMs);
    if (!isDrained) log.warn(`cutting ${plural(proxy.openRequests, 'request')} still open at drain-timeout`);
    proxy.destroy();
    await platform.stop();
    await this.containers.close();
    this.watchdog.close();
    log.info('stopped');
  }

  /** Labels first, so that a container that is new is picked up under its new settings. */
  private followEngine(): void {
    this.loading = this.loading.then(async () => {
      if (!this.isReady) return;
      if (this.source.haveLabelsChanged()) {
        const problems = await this.applyApps();
        for (const line of formatProblems('labels', problems)) this.log.error('%s', line);
        this.platform.tick();
      }
      this.platform.followEngine();
    });
  }

  private applyApps(): Promise<FileProblem[]> {
    const { wanted, labelProblems } = this.source.wanted();
    const lines = formatProblems('labels', labelProblems);
    for (const line of lines) if (!this.labelProblems.includes(line)) this.log.warn('%s', line);
    this.labelProblems = lines;
    return this.platform.apply(wanted);
  }

  private async load(): Promise<FileProblem[]> {
    const file = await this.source.readFile();
    const { server } = file;
    const problems = [...file.problems];
    if (!server || (problems.length > 0 && !this.isReady)) return problems;
    this.adminHosts = server.adminHosts ?? [];
    this.proxy.hasAccessLog = server.accessLog;
    this.proxy.trusted.set(server.trustedProxies);
    this.proxy.setMemoryBudget(server.memoryBudget);
    for (const problem of await this.applyApps()) {
      // A label must not keep Wakegate from starting.
      if (problem.line === undefined) this.log.error('%s', formatProblem('labels', problem));
      else problems.push(problem);
    }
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
