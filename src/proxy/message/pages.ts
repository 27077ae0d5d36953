import { escapeHtml, formatDuration } from '../../support/text.js';

export const REFRESH_SECONDS = 2;

/** At an address with a fragment, a browser takes a refresh for a move within the page, and loads nothing. */
export const RELOAD_SCRIPT = `<script>setTimeout(() => location.href.includes('#') && location.reload(), ${REFRESH_SECONDS * 1000})</script>\n`;

export interface WakeProgress {
  readonly waitedMs: number;
  /** Why it fails is not for its visitors. */
  readonly isFailing: boolean;
}

export function waitingPage(app: string, { waitedMs, isFailing }: WakeProgress): string {
  const refresh = `<meta http-equiv="refresh" content="${REFRESH_SECONDS}">`;
  const waited = formatDuration(Math.round(waitedMs / 1000) * 1000);
  const starting = waitedMs < 1000 ? 'It was asleep.' : `It has been starting for ${waited}.`;
  const state = isFailing ? `It is failing to start, and has been tried for ${waited}.` : starting;
  return page(`Waking ${app}`, `${state} This page reloads by itself until it is ready.`, refresh);
}

export function maintenancePage(app: string): string {
  return page(`${app} is in maintenance`, 'Please try again later.', '');
}

function page(title: string, text: string, extraHead: string): string {
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
<link rel="icon" href="data:,">
${extraHead}
<title>${escapeHtml(title)}</title>
<body style="font: 1.1rem/1.5 system-ui, sans-serif; margin: 30vh 1rem 0; text-align: center">
<main><h1>${escapeHtml(title)}</h1><p>${text}</p></main>
</body>
</html>
`;
}
