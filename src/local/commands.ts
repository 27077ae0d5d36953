import { DISMISSAL_MS, wakeDependenciesOf } from '../scaling/index.js';
import { nearest } from '../settings/suggest.js';
import { formatTime, quote } from '../support/text.js';
import { waitUntil } from '../support/wait.js';
import type { Command } from './control-socket.js';
import type { LocalApp } from './local-app.js';

export interface CommandedApps {
  readonly members: ReadonlyMap<string, LocalApp>;
  wakeWithDependencies(member: LocalApp, reason: string): void;
}

/** Wakes, puts to sleep or restarts an app by hand. Resolves once that is done, and throws with the reason if it is not. */
export async function executeCommand(apps: CommandedApps, { action, app: name, forMs }: Command): Promise<string> {
  const { members } = apps;
  const member = members.get(name);
  if (!member)
    throw new Error(
      `no app is named ${quote(name)}${members.size > 0 ? `; the nearest is "${nearest(name, members.keys())}"` : ''}`,
    );
  const { replicas, settings } = member;
  const reach = async (isDone: () => boolean, limitMs: number, state: string): Promise<string> => {
    if (await waitUntil(isDone, limitMs)) return `${name} is ${state}.`;
    const { reason, problem } = member.status();
    throw new Error(`${name} is not ${state}: ${problem ?? reason}`);
  };
  if (action === 'sleep') {
    member.awakeUntil = undefined;
    for (const one of [name, ...wakeDependenciesOf(name, (other) => members.get(other)?.settings)])
      members.get(one)?.dismissal.ask(performance.now());
    await reach(() => replicas.desired === 0, DISMISSAL_MS + 1000, 'asleep');
    return reach(() => replicas.isEmpty || replicas.isFrozen, 2 * settings.stopTimeout + 1000, 'asleep');
  }
  if (action !== 'wake' && action !== 'restart') throw new Error(`there is no command ${quote(action)}`);
  if (action === 'restart') {
    replicas.renew();
    if (replicas.desired === 0) return `${name} is asleep, and starts anew at its next wake.`;
  } else {
    if (settings.maintenance) throw new Error(`${name} is in maintenance`);
    member.app.meter.stayActiveUntil(performance.now());
    if (forMs !== undefined) member.awakeUntil = Date.now() + forMs;
    member.dismissal.cancel();
    member.isWokenByHand = replicas.ready === 0;
    apps.wakeWithDependencies(member, 'it was woken by hand');
  }
  const earlierProblem = replicas.problem;
  const hasFailed = (): boolean => replicas.problem !== undefined && replicas.problem !== earlierProblem;
  const isUp = (): boolean => replicas.ready > 0 && (action === 'wake' || replicas.servesOnlyCurrent);
  await waitUntil(() => isUp() || hasFailed(), settings.holdTimeout + (action === 'wake' ? 0 : member.drainLimitMs));
  const awake = forMs && member.awakeUntil ? `awake until ${formatTime(member.awakeUntil)}` : 'awake';
  return reach(isUp, 0, action === 'wake' ? awake : 'restarted');
}
