import { readSimulated } from '../../src/settings/simulated-settings.js';
import { readInto } from '../../src/simulate/read/read-file.js';
import { replay } from '../../src/simulate/replay.js';
import { Trace } from '../../src/simulate/trace.js';
import { tempFile } from '../support/wakegate.js';

/** Reads and replays one file, which is named `trace`. */
export async function replayed(content, { written = {}, bootMs = 5000, ...options } = {}) {
  const { settings } = readSimulated(new Map(Object.entries(written).map(([key, value]) => [key, String(value)])));
  const trace = new Trace();
  const { takenFor, warnings } = await readInto(trace, tempFile(content, 'trace'), { settings, ...options }, () => {});
  const results = replay(trace, { settings, bootMs, serviceMs: 100 });
  const requests = Object.fromEntries(results.map(({ name, tally }) => [name, tally.requests]));
  return { results, requests, trace, takenFor: takenFor.join('\n'), warnings: warnings.join('\n') };
}
