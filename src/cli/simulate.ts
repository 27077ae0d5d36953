import { stat, writeFile } from 'node:fs/promises';
import { basename } from 'node:path';
import { readSimulated } from '../settings/simulated-settings.js';
import { explainFileError } from '../settings/text-file.js';
import { linesOf } from '../simulate/lines.js';
import { Replay } from '../simulate/replay.js';
import { htmlOf, jsonOf, rowsOf } from '../simulate/report.js';
import type { Model } from '../simulate/simulated-app.js';
import { codeOf, UserError } from '../support/errors.js';
import { plural, printable, quote } from '../support/text.js';
import { formatTable } from './table.js';

export interface SimulateOptions {
  readonly set?: readonly string[];
  readonly boot: number;
  readonly serviceTime: number;
  readonly json?: boolean;
  readonly html?: string;
}

const COMPARED_COOLDOWNS = ['1m', '5m', '10m', '30m', '1h', '2h', 'auto'];

export async function simulate(file: string, options: SimulateOptions): Promise<void> {
  const main = modelOf(options, []);
  const others =
    options.html === undefined
      ? []
      : COMPARED_COOLDOWNS.map((cooldown) => modelOf(options, [`cooldown-period=${cooldown}`]));
  const cooldownOf = ({ settings }: Model): number | 'auto' =>
    settings.isCooldownAuto ? 'auto' : settings.cooldownPeriod;
  const models = [main, ...others.filter((other) => cooldownOf(other) !== cooldownOf(main))];
  const replay = new Replay(
    models,
    file === '-' ? 'trace' : basename(file).replace(/(\.(gz|log|csv|txt|jsonl?))+$/i, ''),
  );
  await feed(replay, file);
  replay.finish();

  const { unreadable, results, timeline, lateRequests } = replay;
  if (unreadable)
    warn(
      `${file}:${unreadable.line}: ${plural(unreadable.count, 'line')} could not be read; the first is ${quote(unreadable.text)}`,
    );
  if (lateRequests > 0)
    warn(`${file}: ${plural(lateRequests, 'request')} came too far out of order to be put in place; sort the file`);
  if (!timeline)
    throw new UserError(
      printable(
        `${file}: found no request; expected a CSV trace with times such as 2027-01-31 18:00:00, or an access log of nginx, Envoy or Wakegate`,
      ),
    );
  console.log(options.json ? JSON.stringify(jsonOf(results), null, 2) : formatTable(rowsOf(results)));
  if (options.html === undefined) return;
  await writeFile(options.html, htmlOf(`Wakegate on ${basename(file)}`, results, models, timeline)).catch((error) => {
    throw new UserError(printable(`cannot write ${options.html}: ${explainFileError(error)}`));
  });
}

function warn(text: string): void {
  console.error(printable(text));
}

function modelOf({ set = [], boot: bootMs, serviceTime: serviceMs }: SimulateOptions, more: readonly string[]): Model {
  const pairs = [...set, ...more].map((pair): [string, string] => {
    const [, key, value = ''] = /^(?:wakegate\.dev\/)?([^=]+)=(.*)$/s.exec(pair) ?? [];
    if (key === undefined) throw new UserError(`--set: expected KEY=VALUE, got ${quote(pair)}`);
    return [key.trim(), value];
  });
  const { settings, mistakes } = readSimulated(new Map(pairs));
  if (mistakes) throw new UserError(mistakes.map(({ key, cause }) => printable(`--set ${key}: ${cause}`)).join('\n'));
  return { settings, bootMs, serviceMs };
}

async function feed(replay: Replay, file: string): Promise<void> {
  const size = await stat(file).then(
    ({ size }) => size,
    () => 0,
  );
  const { isTTY } = process.stderr;
  let bytes = 0;
  let shownAt = performance.now();
  try {
    for await (const lines of linesOf(file, (count) => {
      bytes += count;
    })) {
      for (const line of lines) replay.take(line);
      if (performance.now() - shownAt < (isTTY ? 200 : 2000)) continue;
      shownAt = performance.now();
      const share = size > 0 ? `, ${Math.floor((100 * bytes) / size)}% of the file` : '';
      process.stderr.write(`read ${plural(replay.lines, 'line')}${share}${isTTY ? '\r' : '\n'}`);
    }
  } catch (error) {
    // A log that was copied while it was being compressed is still worth its first part.
    if (codeOf(error) === 'Z_BUF_ERROR') warn(`${file}: the file is cut short after line ${replay.lines}`);
    else throw new UserError(printable(`${file}: ${explainFileError(error)}`));
  } finally {
    if (isTTY) process.stderr.write('\x1b[K');
  }
}
