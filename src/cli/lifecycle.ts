import type { Log } from '../support/log.js';

// A terminal and npm each pass on the same Ctrl-C.
const SAME_SIGNAL_MS = 500;

/** Resolves at the first SIGTERM or SIGINT. A later one ends the process at once. */
export function stopSignal(log: Log): Promise<NodeJS.Signals> {
  return new Promise((resolve) => {
    let firstAt: number | undefined;
    const onSignal = (signal: NodeJS.Signals): void => {
      firstAt ??= performance.now();
      resolve(signal);
      if (performance.now() - firstAt < SAME_SIGNAL_MS) return;
      log.warn(`a second ${signal}: ending now`);
      process.exit(1);
    };
    process.on('SIGTERM', onSignal).on('SIGINT', onSignal);
  });
}

/** A fault in the handling of one request must not end all the others. */
export function outliveFaults(log: Log): void {
  process.on('uncaughtException', (err) => log.error({ err }, 'an internal fault; please report it'));
}
