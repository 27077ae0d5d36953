import type { Option } from 'commander';
import { program } from '../../src/cli/program.js';
import { code, type Sections } from './markdown.js';

const sentence = (text: string): string => `${text.charAt(0).toUpperCase()}${text.slice(1)}.`;

/** A flag that means the same in several commands is listed once. */
export function commandSections(): Sections {
  const listed = program.commands.filter((command) => command.name() !== 'release');
  const users = new Map<string, string[]>();
  for (const command of listed)
    for (const row of command.options.map(rowOf)) users.set(row, [...(users.get(row) ?? []), command.name()]);
  const shared = new Map<string, string[]>();
  for (const [row, names] of users)
    if (names.length > 1) shared.set(titleOf(names), [...(shared.get(titleOf(names)) ?? []), row]);
  const own = listed.map((command) => {
    const rows = [
      ...command.registeredArguments.map((one) => `- ${code(`<${one.name()}>`)}: ${sentence(one.description)}`),
      ...command.options.map(rowOf).filter((row) => users.get(row)?.length === 1),
    ];
    const hasShared = command.options.some((one) => users.get(rowOf(one))?.length !== 1);
    const lead = sentence(command.description()) + (hasShared ? ' It also takes [shared flags](#shared-flags).' : '');
    return [`## wakegate ${command.name()}`, lead, rows.join('\n')].filter(Boolean).join('\n\n');
  });
  const common = [...shared].map(([title, rows]) => `${title}\n\n${rows.join('\n')}`);
  return { commands: [...own, '## Shared flags', ...common].join('\n\n') };
}

function titleOf(names: readonly string[]): string {
  return `For ${names.slice(0, -1).map(code).join(', ')} and ${code(names.at(-1) ?? '')}:`;
}

function rowOf({ flags, envVar, defaultValue, defaultValueDescription, description, argChoices }: Option): string {
  const shownDefault = defaultValueDescription ?? String(defaultValue ?? '');
  const choices = argChoices ? ` One of ${argChoices.map(code).join(', ')}.` : '';
  const byDefault = ['', 'none'].includes(shownDefault) ? '' : ` Default: ${code(shownDefault)}.`;
  return `- ${code(flags)}${envVar ? ` (${code(envVar)})` : ''}: ${sentence(description)}${choices}${byDefault}`;
}
