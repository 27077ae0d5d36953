import { z } from 'zod';
import type { TrafficSource } from '../../settings/traffic-sources.js';
import { messageOf, UserError } from '../../support/errors.js';
import { parseJson } from '../../support/json.js';
import { printable } from '../../support/text.js';
import {
  askPrometheus,
  ownerLabelsOf,
  REMARKS,
  refusePartial,
  seriesKeyOf,
  withLabels,
} from '../controller/load/index.js';

export interface HistoryOptions {
  readonly url: string;
  readonly token: string | undefined;
  readonly tenant?: string | undefined;
  readonly match: Readonly<Record<string, string>>;
  readonly spanMs: number;
  /** Whole seconds. */
  readonly stepMs: number;
}

/** By the time at which each step ends. */
export type Samples = Map<number, number>;

export interface SourceHistory {
  readonly name: string;
  readonly source: TrafficSource;
  /** By series key, the steps that had requests. */
  readonly requests: ReadonlyMap<string, Samples>;
  /** The steps in which Prometheus had this source. */
  readonly covered: ReadonlySet<number>;
  readonly scrapeMs: number | undefined;
}

/** Prometheus refuses more than 11,000 points for a series. */
const MOST_POINTS = 10_500;
/** This keeps a response with the series of all apps small. */
const POINTS_FOR_ALL = 1440;
/** Finer steps would count one scrape as many samples. */
const USAGE_STEP_MS = 60_000;
const TIMEOUT_MS = 120_000;
const RESPONSE = REMARKS.extend({
  data: z.object({
    result: z.array(
      z.object({ metric: z.record(z.string(), z.string()), values: z.array(z.tuple([z.number(), z.string()])) }),
    ),
  }),
});

/** Range queries over one span of the past. */
export class History {
  readonly to: number;
  readonly stepMs: number;
  private readonly from: number;

  constructor(
    readonly options: HistoryOptions,
    private readonly onQuery: () => void,
  ) {
    this.stepMs = options.stepMs;
    this.to = Math.floor(Date.now() / 1000) * 1000;
    this.from = this.to - Math.ceil(options.spanMs / this.stepMs) * this.stepMs;
  }

  /** Series with the same key are added up. */
  async range(
    query: string,
    keyOf: (labels: Readonly<Record<string, string>>) => string,
    points = MOST_POINTS,
  ): Promise<Map<string, Samples>> {
    const { stepMs, from, to } = this;
    const series = new Map<string, Samples>();
    for (let start = from + stepMs; start <= to; start += points * stepMs) {
      const end = Math.min(to, start + (points - 1) * stepMs);
      for (const { metric, values } of await this.ask({
        query,
        start: String(start / 1000),
        end: String(end / 1000),
        step: String(stepMs / 1000),
      })) {
        const samples = series.get(keyOf(metric)) ?? new Map<number, number>();
        series.set(keyOf(metric), samples);
        for (const [seconds, text] of values)
          if (Number.isFinite(Number(text)))
            samples.set(seconds * 1000, (samples.get(seconds * 1000) ?? 0) + Number(text));
      }
    }
    return series;
  }

  /** Undefined if Prometheus has nothing of this source. */
  async of(name: string, source: TrafficSource): Promise<SourceHistory | undefined> {
    const [requests, heartbeat] = [source.requests, source.heartbeat].map((one) => withLabels(one, this.options.match));
    const covered = new Set((await this.range(`count(${heartbeat})`, () => '')).get('')?.keys());
    if (covered.size === 0) return undefined;
    // Unlike increase(), this guesses nothing, needs no two samples in a step, and sees the first request of a series.
    const before = `${requests} offset ${this.stepMs / 1000}s`;
    const added = `(${requests} - ${before}) > 0 or (${requests} < ${before}) > 0 or (${requests} > 0 unless ${before}) * 0 + 1`;
    const counts = await this.range(
      `sum by (${ownerLabelsOf(source)}) (${added})`,
      (labels) => seriesKeyOf(source, labels),
      POINTS_FOR_ALL,
    );
    return { name, source, covered, requests: counts, scrapeMs: await this.scrapeMsOf(heartbeat ?? '') };
  }

  /** From how far the newest sample moves at once, as seen each second. */
  private async scrapeMsOf(heartbeat: string): Promise<number | undefined> {
    const time = String(this.to / 1000);
    const query = `min(max_over_time(((timestamp(${heartbeat}) - timestamp(${heartbeat} offset 1s)) > 0)[5m:1s]))`;
    const [series] = await this.ask({ query, start: time, end: time, step: '1' });
    return series && Math.round(Number(series.values[0]?.[1])) * 1000;
  }

  private async ask(parameters: Readonly<Record<string, string>>): Promise<z.infer<typeof RESPONSE>['data']['result']> {
    try {
      const response = parseJson(RESPONSE, await askPrometheus(this.options, 'query_range', parameters, TIMEOUT_MS));
      if (!response) throw new Error('its response is not that of a query');
      refusePartial(response);
      this.onQuery();
      return response.data.result;
    } catch (error) {
      throw new UserError(printable(`cannot read the history from Prometheus: ${messageOf(error)}`));
    }
  }
}

export interface Past {
  readonly history: History;
  /** The same span, for what the kubelet reports. */
  readonly usage: History;
  readonly sources: readonly SourceHistory[];
  /** The end of each step, from the first that some source covers. */
  readonly steps: readonly number[];
}

export async function readPast(
  options: HistoryOptions,
  known: Readonly<Record<string, TrafficSource>>,
  onProgress: (queries: number) => void,
): Promise<Past> {
  let queries = 0;
  const history = new History(options, () => onProgress(++queries));
  const sources: SourceHistory[] = [];
  for (const [name, source] of Object.entries(known)) {
    const found = await history.of(name, source);
    if (found) sources.push(found);
  }
  const first = Math.min(...sources.map(({ covered }) => covered.values().next().value ?? Infinity));
  const steps: number[] = [];
  for (let time = first; time <= history.to; time += history.stepMs) steps.push(time);
  const usage = new History({ ...options, stepMs: Math.max(options.stepMs, USAGE_STEP_MS) }, () =>
    onProgress(++queries),
  );
  return { history, usage, sources, steps };
}
