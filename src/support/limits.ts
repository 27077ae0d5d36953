/** What a proxy shares among its apps. */
export const LIMITS = ['descriptors', 'memory', 'cpu'] as const;

export type Limit = (typeof LIMITS)[number];

export function describeLimit(limit: Limit): string {
  const name = { descriptors: 'file descriptors', memory: 'memory', cpu: 'CPU time' }[limit];
  return `the proxy is short of ${name}, and this app is among the largest users`;
}
