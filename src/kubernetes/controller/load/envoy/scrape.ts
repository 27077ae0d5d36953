import { formatAddress } from '../../../../support/address.js';
import { fetchText } from '../../../../support/fetch-text.js';
import type { Slices } from '../../../pods.js';
import type { ClusterCounts, IsWanted, Snapshot } from './snapshot.js';

const TIMEOUT_MS = 900;
const STATS_PATH = '/stats/prometheus';
const FILTER = `filter=${encodeURIComponent('upstream_rq_(total|active)$')}`;
const SAMPLE =
  /^envoy_cluster_upstream_rq_(total|active)\{[^\n]*?\b(?:envoy_)?cluster_name="([^"\n]*)"[^\n]*\} (\S+)/gm;

/** A target is a URL, or `NAMESPACE/SERVICE:PORT` for each pod behind a Service. */
export function urlsOf(target: string, slices: Slices): string[] {
  if (target.includes('://')) return [new URL(target).pathname === '/' ? new URL(STATS_PATH, target).href : target];
  const [service = '', port] = target.split(':');
  const serving = slices.pods(service).filter((pod) => pod.isServing);
  return serving.map(({ host }) => `http://${formatAddress({ host, port: Number(port) })}${STATS_PATH}`);
}

export async function scrape(url: string, isWanted: IsWanted): Promise<Snapshot> {
  const text = await fetchText(url.includes('?') ? url : `${url}?${FILTER}`, TIMEOUT_MS);
  const clusters = new Map<string, ClusterCounts>();
  for (const [, stat, name = '', value] of text.matchAll(SAMPLE)) {
    if (!isWanted(name)) continue;
    const counts = clusters.get(name) ?? { name, requests: 0, active: 0 };
    counts[stat === 'total' ? 'requests' : 'active'] += Number(value) || 0;
    clusters.set(name, counts);
  }
  return { source: url, at: performance.now(), isStale: false, clusters: [...clusters.values()] };
}
