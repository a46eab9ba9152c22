import { Cron } from 'croner';
import type { Task } from '../schema/formats/task.ts';
import { Calendar } from '../util/calendar.ts';
import { DAY, SECOND } from '../util/clock.ts';
import { messageOf, UserError } from '../util/errors.ts';

export type Schedule = Pick<Task, 'type' | 'value' | 'timezone'>;

const MAX_INTERVAL_MS = 3660 * DAY;
const ISO_TIME = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?))? ?(?:(Z)|([+-]\d\d):?(\d\d)?)?$/i;
/** A pattern's gaps differ, as in `0,1 9 * * *`, so the first alone says too little. */
const GAPS_CHECKED = 5;

/**
 * When the clocks change, a pattern that names its times runs once: at the first of two, or as a gap ends. One with `*`
 * or `/` in its time follows the clock. Ranges are read as other crons read them, so `0/15` works.
 */
function nextMatch(pattern: string, timezone: string, after: number): number | null {
  const cron = new Cron(pattern, { timezone, fixedTimeRule: 'no-wildcard', sloppyRanges: true });
  return cron.nextRun(new Date(after))?.getTime() ?? null;
}

/** The moment at which a zone's clocks show `wall` (written as if it were UTC), by the rule for patterns. */
function fromWallTime(wall: number, timezone: string): number {
  const [year, ...fields] = new Date(wall).toISOString().slice(0, 19).split(/\D/);
  return nextMatch(`${fields.reverse().join(' ')} * ${year}`, timezone, wall - 2 * DAY) ?? wall;
}

function onceAt({ value, timezone }: Schedule): number {
  const [, day, time = '00:00', utc, hours, minutes = '00'] = ISO_TIME.exec(value.trim()) ?? [];
  const wall = Date.parse(`${day}T${time}Z`);
  const exact = hours ? Date.parse(`${day}T${time}${hours}:${minutes}`) : wall;
  // Date.parse rolls 30 February over into March.
  if (!(exact >= 0) || !new Date(wall).toISOString().startsWith(`${day}`)) {
    throw new UserError(`"${value}" is no ISO 8601 time. Write it like 2027-03-01T09:00.`);
  }
  return utc || hours ? exact : fromWallTime(wall, timezone);
}

function intervalOf({ value }: Schedule): number {
  const ms = Math.round(Number(value) * SECOND);
  if (ms >= SECOND && ms <= MAX_INTERVAL_MS) return ms;
  throw new UserError(`"${value}" is no interval. Give a number of seconds, up to ten years.`);
}

function nextCron({ value, timezone }: Schedule, now: number): number | null {
  try {
    // croner would take it for a single date.
    if (value.includes(':')) throw new Error('it looks like a time');
    return nextMatch(value.trim(), timezone, now);
  } catch (error) {
    const cause = messageOf(error).replace(/^CronPattern: |\.$/g, '');
    throw new UserError(`"${value}" is no cron expression (${cause}). Write it like "0 9 * * 1-5".`);
  }
}

/** The first run after `now`, or null if there is none. An interval keeps in step with `lastDueAt`. */
export function nextRun(schedule: Schedule, now: number, lastDueAt = now): number | null {
  if (schedule.type === 'cron') return nextCron(schedule, now);
  if (schedule.type === 'once') {
    const time = onceAt(schedule);
    return time > now ? time : null;
  }
  const interval = intervalOf(schedule);
  return lastDueAt + (Math.floor(Math.max(0, now - lastDueAt) / interval) + 1) * interval;
}

/** The first run of a new schedule. Throws if it has none, or would run more often than `minIntervalMs` allows. */
export function firstRun(schedule: Schedule, now: number, minIntervalMs: number): number {
  const first = nextRun(schedule, now);
  if (first === null) {
    throw new UserError(
      `"${schedule.value}" has no time in the future. It is now ${new Calendar(schedule.timezone).stamp(now)}.`,
    );
  }
  for (let gaps = 0, last = first; gaps < GAPS_CHECKED; gaps++) {
    const next = nextRun(schedule, last);
    if (next === null) break;
    if (next - last < minIntervalMs) {
      throw new UserError(`Runs must be at least ${minIntervalMs / SECOND} seconds apart (scheduler.min_interval).`);
    }
    last = next;
  }
  return first;
}
