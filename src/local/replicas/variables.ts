const VARIABLE = /(?<!\$)\$(?:\{(\w+)\}|(\w+))/g;

/** Replaces `$NAME` and `${NAME}` for the given names. Every other `$` stays as it was typed. */
export function expand(text: string, values: ReadonlyMap<string, string>): string {
  return text.replace(VARIABLE, (typed, braced?: string, bare?: string) => values.get(braced ?? bare ?? '') ?? typed);
}

/** A shell expands its own line, and knows its own quotes. */
export function argumentsOf(command: readonly string[], port: number | undefined): string[] {
  const isShellLine = command.length === 3 && command[0] === '/bin/sh' && command[1] === '-c';
  return command.map((word) => (isShellLine ? word : expand(word, new Map([['PORT', String(port ?? '')]]))));
}

/** An app's `env` with `PORT` added. In each value, `PORT` and the variable's own inherited value are expanded. */
export function environmentOf(
  env: Readonly<Record<string, string>>,
  inherited: Readonly<Record<string, string | undefined>>,
  port: number,
): Record<string, string> {
  const entries = Object.entries(env).map(([name, value]) => {
    const values = new Map([[name, inherited[name] ?? '']]).set('PORT', String(port));
    return [name, expand(value, values)];
  });
  return { ...Object.fromEntries(entries), PORT: String(port) };
}
