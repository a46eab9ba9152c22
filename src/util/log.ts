import { pino } from 'pino';
import type { Redact } from './redact.ts';

type LogLevel = 'debug' | 'info' | 'warning' | 'error' | 'critical';
type Write = (message: string, fields?: Record<string, unknown>) => void;
export type Logger = Readonly<Record<'debug' | 'info' | 'warn' | 'error', Write>>;

const PINO_LEVELS = { debug: 'debug', info: 'info', warning: 'warn', error: 'error', critical: 'fatal' } as const;

function readable(line: string): string {
  const { level, time, msg, ...fields } = JSON.parse(line) as Record<string, unknown>;
  const details = Object.entries(fields).map(([key, value]) => ` ${key}=${JSON.stringify(value)}`);
  return `${new Date(String(time)).toTimeString().slice(0, 8)} ${level} ${msg}${details.join('')}\n`;
}

function writeToStderr(line: string): void {
  process.stderr.write(process.stderr.isTTY ? readable(line) : line);
}

/** JSON lines with secrets removed. They go to standard error, where a terminal gets them as plain lines. */
export function createLogger(level: LogLevel, redact: Redact, write: (line: string) => void = writeToStderr): Logger {
  const logger = pino(
    {
      level: PINO_LEVELS[level],
      base: null,
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
    },
    { write: (line: string): void => write(redact(line)) },
  );
  const at =
    (name: keyof Logger): Write =>
    (message, fields = {}) =>
      logger[name](fields, '%s', message);
  return { debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error') };
}
