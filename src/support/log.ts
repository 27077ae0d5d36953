import { type DestinationStream, type Logger, pino } from 'pino';
import { ignore } from './errors.js';
import { printable } from './text.js';

export type Log = Logger;

export const LOG_FORMATS = ['auto', 'json', 'text'] as const;
export const LOG_LEVELS = ['debug', 'info', 'warn', 'error'] as const;

export interface LogOptions {
  readonly logFormat: (typeof LOG_FORMATS)[number];
  readonly logLevel: (typeof LOG_LEVELS)[number];
}

interface Entry {
  readonly level: string;
  readonly time: string;
  readonly msg: string;
  readonly app?: string;
  readonly replica?: string;
  readonly err?: { readonly stack?: string };
}

const MAX_UNWRITTEN_BYTES = 8 * 1024 * 1024;
const FLUSH_LIMIT_MS = 1000;

export function createLog({ logFormat, logLevel }: LogOptions): Log {
  const isText = logFormat === 'text' || (logFormat === 'auto' && process.stdout.isTTY);
  // A reader that stalls or goes away costs log lines, never requests.
  process.stdout.off('error', ignore).on('error', ignore);
  const destination: DestinationStream = {
    write(line: string): void {
      if (process.stdout.writableLength > MAX_UNWRITTEN_BYTES) return;
      process.stdout.write(isText ? asText(JSON.parse(line)) : line);
    },
  };
  const formatters = { level: (level: string): object => ({ level }) };
  return pino({ level: logLevel, base: null, timestamp: pino.stdTimeFunctions.isoTime, formatters }, destination);
}

export function flushLog(): Promise<void> {
  return new Promise((resolve) => {
    setTimeout(resolve, FLUSH_LIMIT_MS).unref();
    process.stdout.write('', () => resolve());
  });
}

function asText({ level, time, msg, app, replica, err }: Entry): string {
  const clock = new Date(time).toTimeString().slice(0, 8);
  const source = replica !== undefined ? `${replica} | ` : app !== undefined ? `${app}: ` : '';
  const severity = level === 'info' ? '' : `${level.toUpperCase()} `;
  return `${clock} ${severity}${printable(source + msg)}\n${err?.stack ? `${err.stack}\n` : ''}`;
}
