import { Cron } from 'croner';
import type { Task } from '../schema/formats/task.ts';
import { Calendar } from '../util/calendar.ts';
import { DAY, MINUTE, SECOND } from '../util/clock.ts';
import { messageOf, UserError } from '../util/errors.ts';

export type Schedule = Pick<Task, 'type' | 'value' | 'timezone'>;

const MAX_INTERVAL_MS = 3660 * DAY;
const ISO_TIME = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?))? ?(Z|[+-]\d\d:?\d\d)?$/i;

/**
 * The moment at which a zone's clocks show `wall` (written as if it were UTC). A time that happens twice means the
 * first; one that a change of the clocks skips is moved on by the gap, so 02:30 becomes 03:30.
 */
function fromWallTime(wall: number, calendar: Calendar): number {
  const [before = wall, after = wall] = [wall - DAY, wall + DAY].map((time) => wall - calendar.offsetAt(time) * MINUTE);
  const isRight = (time: number): boolean => time + calendar.offsetAt(time) * MINUTE === wall;
  return !isRight(before) && isRight(after) ? after : before;
}

function onceAt({ value, timezone }: Schedule): number {
  const [, day, time = '00:00', offset] = ISO_TIME.exec(value.trim()) ?? [];
  const wall = Date.parse(`${day}T${time}Z`);
  // Date.parse rolls 30 February over into March.
  if (Number.isNaN(wall) || !new Date(wall).toISOString().startsWith(`${day}`)) {
    throw new UserError(`"${value}" is no ISO 8601 time. Write it like 2027-03-01T09:00.`);
  }
  return offset ? Date.parse(`${day}T${time}${offset.toUpperCase()}`) : fromWallTime(wall, new Calendar(timezone));
}

function intervalOf({ value }: Schedule): number {
  const ms = Math.round(Number(value) * SECOND);
  if (ms >= SECOND && ms <= MAX_INTERVAL_MS) return ms;
  throw new UserError(`"${value}" is no interval. Give a number of seconds, up to ten years.`);
}

/** The pattern is matched against wall-clock time, so that the one rule above covers every change of the clocks. */
function nextCron({ value, timezone }: Schedule, now: number): number | null {
  const calendar = new Calendar(timezone);
  try {
    if (value.includes(':')) throw new Error('it looks like a time');
    const cron = new Cron(value.trim(), { utcOffset: 0 });
    // Just after the clocks have gone forward, a time in the gap is still to come.
    let wall = now + Math.min(calendar.offsetAt(now), calendar.offsetAt(now - DAY / 8)) * MINUTE;
    for (;;) {
      const next = cron.nextRun(new Date(wall));
      if (!next) return null;
      wall = next.getTime();
      const time = fromWallTime(wall, calendar);
      if (time > now) return time;
    }
  } catch (error) {
    throw new UserError(`"${value}" is no cron expression (${messageOf(error)}). Write it like "0 9 * * 1-5".`);
  }
}

/** The first run after `now`, or null if there is none. An interval keeps in step with `lastDueAt`. */
export function nextRun(schedule: Schedule, now: number, lastDueAt = now): number | null {
  if (schedule.type === 'cron') return nextCron(schedule, now);
  if (schedule.type === 'once') return onceAt(schedule) > now ? onceAt(schedule) : null;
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
  const second = nextRun(schedule, first);
  if (second !== null && second - first < minIntervalMs) {
    throw new UserError(`Runs must be at least ${minIntervalMs / SECOND} seconds apart (scheduler.min_interval).`);
  }
  return first;
}
