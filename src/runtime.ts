import type { LoadedConfig } from './config/config.ts';
import { Metrics } from './metrics/metrics.ts';
import { Calendar } from './util/calendar.ts';
import { type Clock, systemClock } from './util/clock.ts';
import { createLogger, type Logger } from './util/log.ts';
import { createRedactor, type Redact } from './util/redact.ts';

/** What nearly every part needs: the config, a log, the time, and a way to remove secrets. */
export interface Runtime extends LoadedConfig {
  readonly log: Logger;
  readonly clock: Clock;
  readonly redact: Redact;
  /** Dates and times in `agent.timezone`. */
  readonly calendar: Calendar;
  readonly metrics: Metrics;
}

export function createRuntime(loaded: LoadedConfig, given: { log?: Logger; clock?: Clock } = {}): Runtime {
  const redact = createRedactor(loaded.secrets);
  const { log = createLogger(loaded.config.logging.level, redact), clock = systemClock } = given;
  return {
    ...loaded,
    log,
    clock,
    redact,
    calendar: new Calendar(loaded.config.agent.timezone),
    metrics: new Metrics(),
  };
}
