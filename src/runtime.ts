import type { LoadedConfig } from './config/config.ts';
import { type Clock, systemClock } from './util/clock.ts';
import { createLogger, type Logger } from './util/log.ts';
import { createRedactor, type Redact } from './util/redact.ts';

/** What nearly every part needs: the config, a log, the time, and a way to remove secrets. */
export interface Runtime extends LoadedConfig {
  readonly log: Logger;
  readonly clock: Clock;
  readonly redact: Redact;
}

export function createRuntime(loaded: LoadedConfig, given: { log?: Logger; clock?: Clock } = {}): Runtime {
  const redact = createRedactor(loaded.secrets);
  const { log = createLogger(loaded.config.logging.level, redact), clock = systemClock } = given;
  return { ...loaded, log, clock, redact };
}
