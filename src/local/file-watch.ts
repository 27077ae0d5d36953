import { stat } from 'node:fs/promises';

const POLL_MS = 200;

/** Changes with each save, also when an editor or a mounted volume swaps the file for another. */
export function versionOf(file: string): Promise<string> {
  return stat(file).then(
    ({ ino, size, mtimeMs, ctimeMs }) => `${ino} ${size} ${mtimeMs} ${ctimeMs}`,
    () => 'missing',
  );
}

/** Calls back once a changed file has stayed the same for a moment, so that half a save is not read. */
export function watchFile(file: string, readVersion: string, onChange: () => void): { close(): void } {
  let reported = readVersion;
  let seen = readVersion;
  const timer = setInterval(async () => {
    const version = await versionOf(file);
    if (version === seen && version !== reported) {
      reported = version;
      onChange();
    }
    seen = version;
  }, POLL_MS);
  return { close: (): void => clearInterval(timer) };
}
