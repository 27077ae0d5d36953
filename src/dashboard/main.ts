import { type App, type Decision, Feed, keyOf, type Metrics } from './api.js';
import { AppTable, requestsSavedOf, savingsOf, sumOf } from './app-table.js';
import { byId, formatNumber, formatTime, make, setText } from './dom.js';
import { LastWake } from './last-wake.js';
import { ALL_APPS, Plots } from './plots.js';

const POLL_MS = 1000;
const STALE_MS = 5000;
const PAGE_ROWS = 50;
const SHOWN_DECISIONS = 40;

const text = (id: string): HTMLElement => byId(id, HTMLElement);
const search = byId('search', HTMLInputElement);
const stateChoice = byId('state', HTMLSelectElement);
const more = byId('more', HTMLButtonElement);
const table = new AppTable(byId('apps', HTMLTableElement));
const feed = new Feed();
const plots = new Plots(text('plots'));
const lastWake = new LastWake(text('last-wake'));

let metrics: Metrics = { apps: [], events: [] };
let freshAt: number | undefined;
let rows = PAGE_ROWS;
let shownDecisions = '';

function chosenApp(): string {
  const key = location.hash.slice(1);
  return metrics.apps.map(keyOf).find((one) => encodeURIComponent(one) === key || one === key) ?? ALL_APPS;
}

function showTotals(apps: readonly App[]): void {
  const sum = (read: (app: App) => number | undefined): number => sumOf(apps, read);
  const [saved, used] = [sum(({ cost }) => cost?.replicaHoursSaved), sum(({ cost }) => cost?.replicaHoursUsed)];
  setText(text('asleep'), `${sum(({ state }) => Number(state === 'asleep'))} of ${apps.length}`);
  const inStandby = sum(({ state }) => Number(state === 'standby'));
  setText(text('standby'), inStandby > 0 ? `and ${inStandby} in standby` : '');
  setText(text('requests'), requestsSavedOf(apps));
  setText(text('rate'), formatNumber(sum((app) => app.requestRate)));
  setText(text('held'), formatNumber(sum((app) => app.held)));
  setText(text('problems'), String(sum(({ problem }) => Number(problem !== undefined))));
  setText(text('saved'), savingsOf(apps));
  setText(text('share'), saved + used > 0 ? `${Math.round((100 * saved) / (saved + used))}% of never sleeping` : '');
}

function showDecisions(events: readonly Decision[], chosen: string): void {
  const own = events.filter(({ namespace, app }) => chosen === ALL_APPS || `${namespace}/${app}` === chosen);
  const latest = own.slice(-SHOWN_DECISIONS).reverse();
  if (JSON.stringify(latest) === shownDecisions) return;
  shownDecisions = JSON.stringify(latest);
  const items = latest.map(({ time, namespace, app, type, message }) =>
    make(
      'li',
      type,
      make('time', '', formatTime(time)),
      make('b', '', `${namespace}/${app}`),
      make('span', '', message),
    ),
  );
  text('decisions').replaceChildren(...(items.length > 0 ? items : [make('li', '', 'Nothing yet.')]));
}

function show(): void {
  const chosen = chosenApp();
  const wanted = search.value.trim().toLowerCase();
  const matching = metrics.apps
    .filter((app) => keyOf(app).toLowerCase().includes(wanted))
    .filter(({ state, problem }) => ['', state, problem && 'problem'].includes(stateChoice.value));
  showTotals(metrics.apps);
  table.show(matching.slice(0, rows), chosen, metrics.apps);
  more.hidden = matching.length <= rows;
  setText(text('count'), `${Math.min(rows, matching.length)} of ${matching.length} shown`);
  setText(text('subject'), chosen || 'All apps');
  text('all').hidden = chosen === ALL_APPS;
  plots.show(chosen);
  lastWake.show(metrics.apps.find((app) => keyOf(app) === chosen));
  showDecisions(metrics.events, chosen);
}

function showFreshness(): void {
  const isStale = Date.now() - (freshAt ?? performance.timeOrigin) > STALE_MS;
  const since = freshAt === undefined ? 'No data yet' : `This data is stale: it is from ${formatTime(freshAt)}`;
  document.body.classList.toggle('stale', isStale);
  setText(text('freshness'), isStale ? `${since}. The admin port does not respond.` : freshAt ? 'Live' : 'Connecting');
}

async function poll(): Promise<void> {
  const fetched = await feed.next().catch(() => undefined);
  setTimeout(poll, POLL_MS);
  if (!fetched) return;
  metrics = { ...fetched, apps: fetched.apps.toSorted((a, b) => (keyOf(a) < keyOf(b) ? -1 : 1)) };
  freshAt = Date.now();
  show();
  plots.record(metrics.apps);
  showFreshness();
}

for (const control of [search, stateChoice]) control.addEventListener('input', show);
more.addEventListener('click', () => {
  rows += 4 * PAGE_ROWS;
  show();
});
addEventListener('hashchange', () => {
  show();
  text('subject').scrollIntoView({ block: 'nearest' });
});
setInterval(showFreshness, POLL_MS);
void poll();
