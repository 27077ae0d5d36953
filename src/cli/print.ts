/** A pipe takes a long text in parts, and the process must not end before the last. */
export function print(text: string): Promise<void> {
  return new Promise((resolve) => process.stdout.write(`${text}\n`, () => resolve()));
}
