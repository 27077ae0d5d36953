import { readFile } from 'node:fs/promises';
import { createRequire } from 'node:module';

interface Asset {
  readonly type: string;
  readonly file: string | URL;
}

const SCRIPT = 'text/javascript; charset=utf-8';
const STYLE = 'text/css; charset=utf-8';
const OWN_SCRIPT = /^\/dashboard\/([a-z-]+\.js)$/;

/** The page may load nothing from elsewhere, and run no script that came as data. */
export const CONTENT_POLICY = "default-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'none'";

export async function dashboardFile(path: string): Promise<{ type: string; body: string } | undefined> {
  const asset = assetAt(path);
  const body = asset && (await readFile(asset.file, 'utf8').catch(() => undefined));
  return asset && body !== undefined ? { type: asset.type, body } : undefined;
}

function assetAt(path: string): Asset | undefined {
  const own = (file: string): URL => new URL(`../../${file}`, import.meta.url);
  const library = (file: string): string => createRequire(import.meta.url).resolve(`uplot/dist/${file}`);
  if (path === '/') return { type: 'text/html; charset=utf-8', file: own('assets/dashboard.html') };
  if (path === '/dashboard/style.css') return { type: STYLE, file: own('assets/dashboard.css') };
  if (path === '/dashboard/uplot.css') return { type: STYLE, file: library('uPlot.min.css') };
  if (path === '/dashboard/uplot.js') return { type: SCRIPT, file: library('uPlot.iife.min.js') };
  const script = OWN_SCRIPT.exec(path)?.[1];
  return script === undefined ? undefined : { type: SCRIPT, file: own(`dist/dashboard/${script}`) };
}
