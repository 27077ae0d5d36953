import {
  type App,
  type Decision,
  Feed,
  fetchHistory,
  fetchReport,
  fetchWithClients,
  type History,
  keyOf,
  type Report,
  type Snapshot,
  Unauthorized,
  useToken,
} from './api.js';
import { AppDetails } from './app-details.js';
import { AppTable, compareApps } from './app-table.js';
import { byId, make, setText, showIfChanged } from './dom.js';
import { formatHours, formatNumber, formatTime } from './format.js';
import { Plots } from './plots.js';
import { showReport } from './report.js';

const POLL_MS = 1000;
const REPORT_MS = 5000;
const STALE_MS = 5000;
const PAGE_ROWS = 50;
const SHOWN_DECISIONS = 40;
const RATE_SECONDS = 10;

const text = (id: string): HTMLElement => byId(id, HTMLElement);
const search = byId('search', HTMLInputElement);
const stateChoice = byId('state', HTMLSelectElement);
const period = byId('period', HTMLSelectElement);
const label = byId('label', HTMLInputElement);
const more = byId('more', HTMLButtonElement);
const login = byId('login', HTMLFormElement);
const token = byId('token', HTMLInputElement);
const table = new AppTable(byId('apps', HTMLTableElement));
const feed = new Feed();
const plots = new Plots(text('plots'));
const details = new AppDetails(text('details'));

let snapshot: Snapshot = { apps: [], problems: [], events: [] };
let freshAt: number | undefined;
let reportAt = 0;
let rows = PAGE_ROWS;

function chosenApp(): App | undefined {
  const key = location.hash.slice(1);
  return snapshot.apps.find((app) => [keyOf(app), encodeURIComponent(keyOf(app))].includes(key));
}

function showTotals({ apps, problems }: Snapshot): void {
  const sum = (read: (app: App) => number | boolean): number => apps.reduce((all, app) => all + Number(read(app)), 0);
  setText(text('asleep'), `${sum(({ state }) => state === 'asleep')} of ${apps.length}`);
  const inStandby = sum(({ state }) => state === 'standby');
  setText(text('standby'), inStandby > 0 ? `and ${inStandby} in standby` : '');
  setText(text('held'), formatNumber(sum((app) => app.held)));
  setText(text('problems'), String(problems.length + sum(({ problem }) => problem !== undefined)));
  showIfChanged(text('general'), problems, () => problems.map((problem) => make('li', 'problem', problem)));
}

/** The latest sample may be only a second long, so the one before it fills up the ten. */
function showRate({ seconds, requestRate }: History): void {
  const share = Math.min(1, (seconds.at(-1) ?? 0) / RATE_SECONDS);
  setText(text('rate'), formatNumber((requestRate.at(-1) ?? 0) * share + (requestRate.at(-2) ?? 0) * (1 - share)));
}

function showSavings(report: Report): void {
  const { replicaHoursSaved: saved = 0, replicaHoursUsed: used = 0 } = report.total;
  const since = report.since === undefined ? '' : `since ${formatTime(report.since)}`;
  setText(text('saved'), formatHours(saved));
  setText(
    text('share'),
    saved + used > 0 ? `${Math.round((100 * saved) / (saved + used))}% of never sleeping, ${since}` : '',
  );
  setText(text('report-heading'), `Used and saved ${since}`);
  showReport(byId('report', HTMLTableElement), report);
}

function showDecisions(events: readonly Decision[], chosen: string): void {
  const own = events.filter(({ namespace, app }) => ['', `${namespace}/${app}`].includes(chosen));
  const itemOf = ({ time, namespace, app, type, message }: Decision): Node =>
    make(
      'li',
      type,
      make('time', '', formatTime(time)),
      make('b', '', `${namespace}/${app}`),
      make('span', '', message),
    );
  showIfChanged(text('decisions'), own.slice(-SHOWN_DECISIONS).reverse(), (latest) =>
    latest.length > 0 ? latest.map(itemOf) : [make('li', '', 'Nothing yet.')],
  );
}

function show(): void {
  const app = chosenApp();
  const chosen = app ? keyOf(app) : '';
  const wanted = search.value.trim().toLowerCase();
  // On one machine every app is in `local`, which is no help in finding one.
  const nameOf = (one: App): string => (one.namespace === 'local' && !wanted.includes('/') ? one.name : keyOf(one));
  const matching = snapshot.apps
    .filter((one) => nameOf(one).toLowerCase().includes(wanted))
    .filter(({ state, problem }) => ['', state, problem && 'problem'].includes(stateChoice.value));
  showTotals(snapshot);
  table.show(matching.slice(0, rows), chosen, snapshot.apps);
  more.hidden = matching.length <= rows;
  setText(text('count'), `${Math.min(rows, matching.length)} of ${matching.length} shown`);
  setText(text('subject'), chosen || 'All apps');
  text('all').hidden = !app;
  showDecisions(snapshot.events, chosen);
}

async function showChosen(): Promise<void> {
  const { hash } = location;
  const app = chosenApp();
  const [all, own, detailed] = await Promise.all([
    fetchHistory(''),
    app && fetchHistory(keyOf(app)),
    app && fetchWithClients(app).catch(() => app),
  ]);
  if (hash !== location.hash) return;
  showRate(all);
  plots.show(own ?? all);
  details.show(detailed);
}

async function refreshReport(): Promise<void> {
  reportAt = Date.now();
  const isOneMachine = snapshot.apps.length > 0 && snapshot.apps.every(({ namespace }) => namespace === 'local');
  const asked = (): string[] => [period.value, label.value.trim() || (isOneMachine ? 'app' : '')];
  const [since = '', by = ''] = asked();
  const report = await fetchReport(since, by);
  if (asked().join() === [since, by].join()) showSavings(report);
}

function showFreshness(): void {
  const isStale = Date.now() - (freshAt ?? performance.timeOrigin) > STALE_MS;
  const since = freshAt === undefined ? 'No data yet' : `This data is stale: it is from ${formatTime(freshAt)}`;
  const state = isStale ? `${since}. The admin port does not respond.` : freshAt ? 'Live' : 'Connecting';
  document.body.classList.toggle('stale', isStale || !login.hidden);
  setText(text('freshness'), login.hidden ? state : 'The admin port has refused the token.');
  if (isStale) plots.show();
}

async function poll(): Promise<void> {
  try {
    const fetched = await feed.next();
    snapshot = { ...fetched, apps: fetched.apps.toSorted(compareApps) };
    freshAt = Date.now();
    show();
    await showChosen();
    if (Date.now() - reportAt >= REPORT_MS) await refreshReport();
  } catch (error) {
    login.hidden = !(error instanceof Unauthorized);
  }
  showFreshness();
  if (login.hidden) setTimeout(poll, POLL_MS);
  else token.focus();
}

/** The next poll shows a failure. */
function ignore(): void {}

for (const control of [search, stateChoice]) control.addEventListener('input', show);
for (const control of [period, label]) control.addEventListener('input', () => refreshReport().catch(ignore));
more.addEventListener('click', () => {
  rows += 4 * PAGE_ROWS;
  show();
});
login.addEventListener('submit', (event) => {
  event.preventDefault();
  useToken(token.value.trim());
  login.reset();
  login.hidden = true;
  void poll();
});
addEventListener('hashchange', () => {
  show();
  details.show(chosenApp());
  showChosen().catch(ignore);
  text('subject').focus();
});
setInterval(showFreshness, POLL_MS);
void poll();
