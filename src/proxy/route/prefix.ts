import { headerValue } from '../message/headers.js';
import type { RequestHead } from '../message/request-head.js';

/**
 * Where to send a browser that has loaded a prefix with no final slash, since the page's relative links would leave that
 * prefix. `own` is the request without it.
 */
export function slashedLocation({ path, target, isPageLoad }: RequestHead, own: RequestHead): string | undefined {
  const query = target.slice(path.length);
  if (!isPageLoad || path.endsWith('/') || own.target !== `/${query}`) return undefined;
  // A proxy before us may have taken off a prefix of its own.
  const isWhole = headerValue(own.headers, 'x-forwarded-prefix') === path;
  return `${isWhole ? path : `.${path.slice(path.lastIndexOf('/'))}`}/${query}`;
}

/** The request as an app at `/` expects it: without the longest of these prefixes that its path has. */
export function withoutPrefix(head: RequestHead, prefixes: readonly string[]): RequestHead {
  const { path } = head;
  let prefix = '';
  for (const one of prefixes)
    if (one.length > Math.max(1, prefix.length) && path.startsWith(one) && (path[one.length] ?? '/') === '/')
      prefix = one;
  if (prefix === '') return head;
  const rest = head.target.slice(prefix.length);
  const others: string[] = [];
  let earlier = '';
  for (let index = 0; index < head.headers.length; index += 2) {
    const [name = '', value = ''] = [head.headers[index], head.headers[index + 1]];
    // A proxy before us may have taken off a prefix of its own.
    if (name.toLowerCase() === 'x-forwarded-prefix') earlier += value.replace(/\/$/, '');
    else others.push(name, value);
  }
  // Host stays first, and the length last.
  others.splice(2, 0, 'X-Forwarded-Prefix', earlier + prefix);
  return { ...head, target: rest[0] === '/' ? rest : `/${rest}`, headers: others };
}
