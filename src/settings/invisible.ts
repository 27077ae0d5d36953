/** What a web page, a chat or a word processor puts where a space, or nothing, seems to be. */
export const INVISIBLE = /[\u00a0\u00ad\u1680\u2000-\u200b\u2028\u2029\u202f\u205f\u2060\u3000\ufeff]/;

/** Names the first such character, if there is one. */
export function invisibleIn(text: string): string | undefined {
  const [found] = INVISIBLE.exec(text) ?? [];
  if (found === undefined) return undefined;
  const code = `U+${found.charCodeAt(0).toString(16).toUpperCase().padStart(4, '0')}`;
  const name = '\u00a0\u202f'.includes(found) ? 'a no-break space' : 'an invisible character';
  return `it holds ${name} (${code}), as text from a web page may; type that place anew`;
}
