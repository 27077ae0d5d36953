import { stat, writeFile } from 'node:fs/promises';
import { basename, resolve } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import type { Requests } from '../settings/resources.js';
import { readSimulated } from '../settings/simulated-settings.js';
import { explainFileError } from '../settings/text-file.js';
import { readInto } from '../simulate/read/read-file.js';
import { nameAmong, type ReadOptions } from '../simulate/read/trace-file.js';
import {
  AUTO,
  CHOICES,
  type Choice,
  FIXED,
  type Outcome,
  type Recommendation,
  recommend,
  recommendationRows,
} from '../simulate/recommend.js';
import { type AppResult, replay } from '../simulate/replay.js';
import { htmlOf, jsonOf, rowsOf, totalOf } from '../simulate/report.js';
import { emptyTally, type Model, type Tally } from '../simulate/simulated-app.js';
import { tierRows, tiersOf } from '../simulate/tiers.js';
import { Timeline } from '../simulate/timeline.js';
import { Trace } from '../simulate/trace.js';
import { warningsAbout } from '../simulate/warnings.js';
import { UserError } from '../support/errors.js';
import { formatDuration, plural, printable } from '../support/text.js';
import { settingsIn } from './options.js';
import { Progress } from './progress.js';
import { formatTable } from './table.js';

export interface SimulateOptions extends Omit<ReadOptions, 'settings'> {
  readonly set?: readonly string[];
  readonly boot: number;
  readonly serviceTime: number;
  readonly requests: Requests;
  readonly recommend?: boolean;
  readonly json?: boolean;
  readonly html?: string;
}

interface Compared {
  readonly choice: Choice;
  readonly model: Model;
  readonly results: readonly AppResult[];
}

interface Advice {
  readonly apps: readonly (Recommendation & { readonly name: string })[];
  /** One setting for all apps. */
  readonly total: Recommendation;
}

const TWO_DAYS_MS = 2 * 86_400_000;
const EXPECTED =
  'expected an access log, metrics from Prometheus, Grafana or CloudWatch, or a CSV with times such as 2027-01-31 18:00:00';

export async function simulate(files: readonly string[], options: SimulateOptions): Promise<void> {
  const main = modelOf(options, {});
  if (options.recommend && main.settings.sleepBy !== 'stop')
    throw new UserError('--recommend weighs cold starts against replica time, so it cannot be combined with sleep-by');
  const choices = options.recommend ? CHOICES : options.html === undefined ? [] : [...FIXED, ...AUTO];
  const models = choices.map((choice) => ({ choice, model: modelOf(options, choice) }));
  const progress = new Progress();
  const trace = await readAll(files, { ...options, settings: main.settings }, progress);
  const timeline = options.html === undefined ? undefined : new Timeline(trace.startAt);
  const results = replay(trace, main, timeline);
  const compared = models.map(({ choice, model }, index): Compared => {
    progress.show(() => `trying settings, ${index + 1} of ${models.length}`);
    return { choice, model, results: isDeepStrictEqual(model, main) ? results : replay(trace, model) };
  });
  progress.clear();

  const advice = options.recommend ? adviceOf(trace, compared, main) : undefined;
  const tiers =
    main.settings.sleepBy === 'stop' ? undefined : tiersOf(totalOf(results), main.settings, options.requests);
  if (options.json) console.log(JSON.stringify({ ...jsonOf(results), tiers, recommendations: advice }, null, 2));
  else
    console.log(
      formatTable(advice ? recommendationRows([...advice.apps, { name: 'total', ...advice.total }]) : rowsOf(results)),
    );
  if (tiers && !options.json) console.log(`\n${formatTable(tierRows(tiers))}`);
  if (!timeline || options.html === undefined) return;
  const others = compared.filter((one) => one.results !== results && 'cooldown-period' in one.choice);
  const page = htmlOf(
    `Wakegate on ${files.map((file) => basename(file)).join(', ')}`,
    [{ model: main, results }, ...others],
    timeline,
  );
  await writeFile(options.html, page).catch((error) => {
    throw new UserError(printable(`cannot write ${options.html}: ${explainFileError(error)}`));
  });
}

function say(text: string): void {
  console.error(printable(text));
}

function modelOf({ set = [], boot: bootMs, serviceTime: serviceMs }: SimulateOptions, choice: Choice): Model {
  const { settings, validationErrors } = readSimulated(new Map([...settingsIn(set), ...Object.entries(choice)]));
  if (validationErrors)
    throw new UserError(validationErrors.map(({ key, cause }) => printable(`--set ${key}: ${cause}`)).join('\n'));
  return { settings, bootMs, serviceMs };
}

async function readAll(files: readonly string[], options: ReadOptions, progress: Progress): Promise<Trace> {
  const twice = files.find((file, index) => files.findIndex((other) => resolve(other) === resolve(file)) < index);
  if (twice !== undefined) throw new UserError(printable(`${twice}: this file is named twice`));
  const trace = new Trace();
  const empty: string[] = [];
  for (const file of files) {
    const size = (await stat(file).catch(() => undefined))?.size;
    const { takenFor, warnings } = await readInto(
      trace,
      file,
      { ...options, name: nameAmong(files, file) },
      (lines, bytes) =>
        progress.show(
          () => `read ${plural(lines, 'line')}${size ? `, ${Math.floor((100 * bytes) / size)}% of the file` : ''}`,
        ),
    ).finally(() => progress.clear());
    for (const text of takenFor) say(`${file}: read as ${text}`);
    warnings.forEach(say);
    if (takenFor.length === 0) empty.push(`${file}: found no request; ${EXPECTED}`);
  }
  if (trace.startAt > trace.endAt)
    throw new UserError(empty.map(printable).join('\n') || 'found no metrics in the files');
  [...empty, ...warningsAbout(trace)].forEach(say);
  return trace;
}

function adviceOf(trace: Trace, compared: readonly Compared[], { settings }: Model): Advice {
  const spanMs = trace.endAt - trace.startAt;
  const cost = settings.replicaCostPerHour;
  if (spanMs < TWO_DAYS_MS) say(`the trace covers only ${formatDuration(spanMs)}; a week or more gives sound advice`);
  if (cost === undefined) say('add --set replica-cost-per-hour=PRICE to see the money');
  if (settings.minReplicas > 0) say('with min-replicas above 0 no app sleeps, so every cooldown does the same');
  const outcomes = (of: (results: readonly AppResult[]) => Tally): Outcome[] =>
    compared.map(({ choice, results }) => ({ choice, tally: of(results) }));
  return {
    apps: trace.apps.map(({ name }, index) => ({
      name,
      ...recommend(
        outcomes((results) => results[index]?.tally ?? emptyTally()),
        cost,
      ),
    })),
    total: recommend(outcomes(totalOf), cost),
  };
}
