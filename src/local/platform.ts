import { resolve } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import type { App, AppId, Destination, ProxyServer } from '../proxy/index.js';
import { BusyMinutes, type History, ScalingLoop, SleepPlanner, wakeDependenciesOf } from '../scaling/index.js';
import { claimsOf } from '../settings/app-settings.js';
import type { LocalSettings } from '../settings/local-settings.js';
import type { FileProblem } from '../settings/problem.js';
import type { SettingsFile } from '../settings/settings-file.js';
import { settingWarnings } from '../settings/warnings.js';
import {
  type AppStatus,
  clientsOf,
  type Demand,
  RecentKeys,
  type RecentStatuses,
  requestCause,
  UsageKeeper,
  withClients,
} from '../status/index.js';
import { Pause, waitUntil } from '../support/wait.js';
import { refusedStatus } from './explain.js';
import { describeLostClaim } from './file-warnings.js';
import { ExclusiveGroups } from './groups/exclusive-groups.js';
import { HistoryFile } from './history-file.js';
import { type AppOwner, LocalApp, type LocalContext } from './local-app.js';
import { OwnPorts } from './own-ports.js';
import { MAIN_PORT } from './replicas/replica-set.js';

const SLOWEST_TICK_MS = 1000;
const SAVE_MS = 10_000;
/** The time for which Wakegate does not run is not counted, so a crash loses what was not saved. */
const SAVE_USAGE_MS = 10 * 60_000;

/** The apps of one machine. */
export class LocalPlatform implements AppOwner {
  drainTimeoutMs = 0;
  readonly usage: UsageKeeper;
  private usageDays = new Map<string, string>();
  /** Oldest first. */
  readonly members = new Map<string, LocalApp>();
  private readonly ownPorts = new WeakMap<LocalApp, OwnPorts>();
  /** Apps that have left the file, but still have requests to finish. */
  private readonly leaving = new Set<LocalApp>();
  private readonly dismissedAt = new WeakMap<LocalApp, number>();
  /** The members that are not dormant. Thousands of sleepers must cost nothing at a tick. */
  private readonly lively = new Set<LocalApp>();
  private readonly recent = new RecentKeys();
  /** Apps that have never had good settings. */
  private refused: AppStatus[] = [];
  private readonly neighbourhood = new BusyMinutes();
  private readonly groups = new ExclusiveGroups();
  private tickMs = SLOWEST_TICK_MS;
  private lostClaims = new Set<string>();
  private timer: NodeJS.Timeout | undefined;
  private historyFile: HistoryFile | undefined;
  /** From the file, until their apps take them. */
  private histories = new Map<string, History>();
  private savedAt = performance.now();
  private isStopped = false;

  constructor(
    private readonly proxy: ProxyServer,
    private readonly context: LocalContext,
  ) {
    const write = (date: string, text: string | undefined): Promise<void> => {
      if (text === undefined) this.usageDays.delete(date);
      else this.usageDays.set(date, text);
      return this.saveHistory();
    };
    this.usage = new UsageKeeper({ days: () => this.usageDays, write }, context.log);
  }

  /** Without TCP connections, which a shutdown gives only `drain-timeout`, held or not. */
  get heldRequests(): number {
    const gates = this.everyApp().map(({ app }) => app.gate(MAIN_PORT));
    return gates.reduce((sum, { held, link }) => sum + (link.protocol === 'tcp' ? 0 : held), 0);
  }

  apps(): App[] {
    return [...this.members.values()].map(({ app }) => app);
  }

  statuses(): AppStatus[] {
    return [...[...this.members.values()].map((member) => member.status()), ...this.unserved()];
  }

  recentStatuses(): RecentStatuses {
    const apps = this.recent.at(performance.now()).flatMap((name) => this.members.get(name)?.status() ?? []);
    const unserved = this.unserved();
    return { apps: [...apps, ...unserved], total: this.members.size + unserved.length };
  }

  withClients(statuses: readonly AppStatus[]): AppStatus[] {
    return statuses.map((status) => {
      const { app, settings } = this.members.get(status.name) ?? {};
      if (!app || !settings || status.replicas.desired === 0) return status;
      return withClients(status, [clientsOf(app, performance.now())], Number.isFinite(settings.ignoreStreamsAfter));
    });
  }

  async demandOf({ namespace, name }: AppId): Promise<Demand | undefined> {
    const member = this.members.get(name);
    return member?.app.id.namespace === namespace ? member.demand() : undefined;
  }

  /** An app with a mistake keeps the settings that it had. Returns the problems that only trying can show. */
  async apply(file: SettingsFile): Promise<FileProblem[]> {
    const problems: FileProblem[] = [];
    if (file.server) await this.useHistoryFile(resolve(this.context.folder, file.server.historyFile));
    this.drainTimeoutMs = file.server?.drainTimeout ?? this.drainTimeoutMs;
    if ([...file.apps.values()].some((settings) => settings && !settings.command)) await this.context.containers.open();
    for (const member of this.members.values()) if (!file.apps.has(member.name)) this.dismiss(member);
    const pause = new Pause();
    for (const [name, settings] of file.apps) {
      if (settings && settings !== this.members.get(name)?.settings) await this.adopt(name, settings);
      await pause.ifDue();
    }
    this.groups.setMembers(this.everyApp());
    await pause.ifDue();
    this.route();
    await pause.ifDue();
    this.tickMs = SLOWEST_TICK_MS;
    for (const member of this.members.values()) {
      this.tickMs = Math.min(this.tickMs, member.settings.granularity);
    }
    for (const [name, settings] of file.apps) {
      const member = this.members.get(name);
      await pause.ifDue();
      if (!settings || !member) continue;
      for (const { key, cause } of (await this.ownPorts.get(member)?.follow(settings)) ?? [])
        problems.push(file.problemAt(['apps', name, key], cause));
    }
    const all = [...file.problems, ...problems];
    this.refused = [];
    for (const name of file.apps.keys()) {
      const own = all.find(({ key }) => `${key}.`.startsWith(`apps.${name}.`));
      const problem = own && `${own.key}: ${own.cause}`;
      const member = this.members.get(name);
      this.recent.touch(name, performance.now());
      if (member) member.settingsProblem = problem;
      else if (problem) this.refused.push(refusedStatus(name, problem));
    }
    return problems;
  }

  /** Takes on the containers that run without a replica, and removes those of ours that no app wants. */
  followEngine(): void {
    if (this.isStopped) return;
    for (const member of this.members.values()) if (member.pickUp()) this.lively.add(member);
    this.context.containers.sweep();
  }

  onRequestWaits(member: LocalApp): void {
    const isAsleep = member.replicas.desired === 0;
    if (isAsleep) this.usage.ledger.countColdStart(member.name, Date.now());
    this.wakeWithDependencies(member, requestCause(isAsleep ? member.app.clients.first?.caller : undefined));
  }

  wakeWithDependencies(member: LocalApp, reason: string): void {
    if (this.isStopped) return;
    this.wakeOne(member, reason);
    for (const name of wakeDependenciesOf(member.name, this.settingsOf))
      this.wakeOne(this.members.get(name), `awake with ${member.name}`);
  }

  hasPredecessor(member: LocalApp): boolean {
    if (this.leaving.has(member)) return false;
    return [...this.leaving].some(({ name, replicas }) => name === member.name && !replicas.isEmpty);
  }

  rivalOf(member: LocalApp): string | undefined {
    return (
      this.groups
        .rivalsOf(member)
        .map(({ name }) => name)
        .join(' or ') || undefined
    );
  }

  /** Decides now, and from then on at the pace of the finest granularity. */
  tick(): void {
    clearTimeout(this.timer);
    if (this.isStopped) return;
    const now = performance.now();
    const loops = [...this.lively].map(({ loop }) => loop);
    for (const [name, reason] of ScalingLoop.tickAll(loops, now, Date.now(), this.settingsOf)) {
      // A dormant dependency was not among them.
      this.wakeOne(this.members.get(name), reason);
    }
    for (const member of this.lively) {
      this.recent.touch(member.name, now);
      member.account(this.usage.ledger);
      if (member.isDormant) this.lively.delete(member);
    }
    for (const member of this.leaving) this.windDown(member);
    this.groups.step();
    if (now - this.savedAt > SAVE_MS) {
      this.savedAt = now;
      if (this.remembered().some(({ planner }) => planner.hasNews)) void this.saveHistory();
      this.usage.saveIfDue(SAVE_USAGE_MS);
    }
    this.timer = setTimeout(() => this.tick(), this.tickMs);
  }

  /** Resolves when no replica is left. */
  async stop(): Promise<void> {
    this.isStopped = true;
    clearTimeout(this.timer);
    const apps = this.everyApp();
    this.groups.setMembers([]);
    await this.usage.save();
    await this.saveHistory();
    for (const { replicas } of apps) replicas.halt();
    await waitUntil(() => apps.every(({ replicas }) => replicas.isEmpty), Number.POSITIVE_INFINITY);
  }

  private readonly settingsOf = (name: string): LocalSettings | undefined => this.members.get(name)?.settings;

  private async useHistoryFile(path: string): Promise<void> {
    const isFirst = !this.historyFile;
    if (this.historyFile?.path !== path) this.historyFile = new HistoryFile(path, this.context.log);
    if (!isFirst) return;
    ({ histories: this.histories, usage: this.usageDays } = await this.historyFile.read());
    this.usage.follow();
  }

  /** An app that uses neither `auto` nor a cost has no history of its own. */
  private remembered(): LocalApp[] {
    return [...this.members.values()].filter(({ settings }) => settings.isCooldownAuto || settings.replicaCostPerHour);
  }

  private async saveHistory(): Promise<void> {
    const members = this.remembered();
    for (const member of members) {
      member.catchUp();
      member.planner.hasNews = false;
    }
    const histories = new Map(members.map(({ name, planner }) => [name, planner.history()]));
    if (histories.size + this.usageDays.size > 0) await this.historyFile?.write({ histories, usage: this.usageDays });
  }

  private unserved(): AppStatus[] {
    const { problem, hasListed } = this.context.containers.inventory;
    return problem === undefined || hasListed
      ? this.refused
      : [...this.refused, refusedStatus('(containers)', problem)];
  }

  private everyApp(): LocalApp[] {
    return [...this.members.values(), ...this.leaving];
  }

  private wakeOne(member: LocalApp | undefined, reason: string): void {
    member?.wake(reason);
    if (member && !this.leaving.has(member)) this.lively.add(member);
    if (member?.replicas.hasTurn === false) this.groups.stepSoon();
  }

  private async adopt(name: string, settings: LocalSettings): Promise<void> {
    const { journal, log } = this.context;
    const known = this.members.get(name);
    if (isDeepStrictEqual(known?.settings, settings)) return;
    for (const { key, cause } of settingWarnings(settings)) log.warn({ app: name }, '%s', `${key}: ${cause}`);
    if (known) {
      await known.configure(settings);
      this.lively.add(known);
      journal.record(known.app.id, 'settings', 'settings changed');
      return;
    }
    const planner = new SleepPlanner(Date.now(), this.histories.get(name), () => this.neighbourhood);
    this.histories.delete(name);
    const member = new LocalApp(name, settings, planner, this.context, this);
    member.app.fallbackOf = (): Destination | undefined => {
      const { app } = this.members.get(member.settings.fallback ?? '') ?? {};
      return app && { app, port: MAIN_PORT };
    };
    await member.configure(settings);
    this.members.set(name, member);
    this.lively.add(member);
    this.ownPorts.set(member, new OwnPorts(member.app, this.proxy, log));
    const rules = claimsOf(settings).map(
      ({ host, path, headers }) => host + path + (headers ? ` with ${headers}` : ''),
    );
    const awaited =
      rules.length > 0 || settings.listen || settings.tcpPorts?.length
        ? `a request for ${rules.join(', ') || 'its own port'}`
        : 'another app wakes it';
    journal.record(member.app.id, 'settings', `asleep until ${awaited}`);
  }

  private dismiss(member: LocalApp): void {
    this.members.delete(member.name);
    this.usage.ledger.delete(member.name, Date.now());
    this.ownPorts.get(member)?.close();
    this.lively.delete(member);
    this.leaving.add(member);
    this.dismissedAt.set(member, performance.now());
    this.context.journal.record(member.app.id, 'settings', 'removed from the settings file, or no longer labelled');
  }

  private windDown(member: LocalApp): void {
    const { app, replicas } = member;
    // A successor may be waiting for its port, its container or its data.
    const isOverdue =
      member.settings.exclusive && performance.now() - (this.dismissedAt.get(member) ?? 0) > member.drainLimitMs;
    if (app.held > 0 || (app.meter.inFlight > 0 && !isOverdue)) return;
    app.remove();
    this.ownPorts.get(member)?.destroy();
    replicas.halt();
    if (!replicas.isEmpty) return;
    member.dispose();
    this.leaving.delete(member);
    if (member.settings.exclusiveGroup !== undefined) this.groups.setMembers(this.everyApp());
    if (!this.members.has(member.name)) this.context.metrics.forget(app.id);
  }

  private route(): void {
    const lost = new Set<string>();
    const claims = this.proxy.setSharedRoutes(this.apps().map((app) => ({ app, port: MAIN_PORT })));
    for (const member of this.members.values()) member.routeProblem = undefined;
    for (const { app, holder, rule } of claims) {
      // An app with a port of its own does not need the default claim on every host.
      if (rule.host === '*' && this.settingsOf(app.id.name)?.listen) continue;
      const message = describeLostClaim(rule.host, rule.path, holder.id.name);
      const member = this.members.get(app.id.name);
      if (member) member.routeProblem ??= message;
      lost.add(`${app.id.name} ${message}`);
      if (!this.lostClaims.has(`${app.id.name} ${message}`)) this.context.journal.record(app.id, 'problem', message);
    }
    this.lostClaims = lost;
  }
}
