import fc from 'fast-check';
import { expect, test } from 'vitest';
import { firstRun, nextRun, type Schedule } from '../../src/scheduler/schedule.ts';
import { Calendar } from '../../src/util/calendar.ts';
import { HOUR, MINUTE } from '../../src/util/clock.ts';
import { UserError } from '../../src/util/errors.ts';

const BERLIN = 'Europe/Berlin';
const LORD_HOWE = 'Australia/Lord_Howe';
const NOW = Date.parse('2026-06-01T12:00Z');

function runs(type: Schedule['type'], value: string, timezone: string, from: string, count: number) {
  const times = [];
  for (let last: number | null = Date.parse(`${from}Z`); times.length < count; ) {
    last = nextRun({ type, value, timezone }, last);
    if (last === null) break;
    times.push(new Date(last).toISOString().slice(5, 16));
  }
  return times.join(' ');
}

test.each([
  ['keeps the local hour', '0 9 * * 1-5', BERLIN, '2026-10-23T00:00', '10-23T07:00 10-26T08:00'],
  ['runs once in a repeated hour', '30 2 * * *', BERLIN, '2026-10-24T12:00', '10-25T00:30 10-26T01:30'],
  ['runs as a missing hour ends', '30 2 * * *', BERLIN, '2027-03-27T12:00', '03-28T01:00 03-29T00:30'],
  ['goes on through a repeated hour', '*/30 * * * *', BERLIN, '2026-10-25T00:15', '10-25T00:30 10-25T01:00'],
  ['loses no run after a half-hour gap', '20,40 2 * * *', LORD_HOWE, '2026-10-03T12:00', '10-03T15:30 10-03T15:40'],
  ['runs once in a repeated half hour', '45 1 * * *', LORD_HOWE, '2027-04-03T12:00', '04-03T14:45 04-04T15:15'],
  ['has a midnight where there is none', '@daily', 'America/Santiago', '2026-09-05T12:00', '09-06T04:00 09-07T03:00'],
  ['takes a step from a number', '5/30 * * * *', 'Asia/Kathmandu', '2026-06-01T00:00', '06-01T00:20 06-01T00:50'],
  ['takes either day field', '0 0 3 * MON', 'UTC', '2026-06-01T12:00', '06-03T00:00 06-08T00:00'],
])('cron %s', (_, value, zone, from, expected) => {
  expect(runs('cron', value, zone, from, 2)).toBe(expected);
});

test.each([
  ['2026-07-01T09:00', '07-01T07:00'],
  [' 2026-12-01 09:00:00.5 ', '12-01T08:00'],
  ['2026-07-01', '06-30T22:00'],
  ['2026-07-01T09:00z', '07-01T09:00'],
  ['2026-07-01T09:00+0530', '07-01T03:30'],
  ['2026-07-01T09:00-03', '07-01T12:00'],
  ['2026-10-25T02:30', '10-25T00:30'],
  ['2027-03-28T02:30', '03-28T01:00'],
  ['2026-05-31T09:00', ''],
])('once at "%s" in Berlin runs at "%s"', (value, expected) => {
  expect(runs('once', value, BERLIN, '2026-06-01T12:00', 2)).toBe(expected);
});

test.each([
  ['cron', '61 * * * *', /no cron expression.*minute/],
  ['cron', '2027-01-01T09:00', /looks like a time/],
  ['cron', '', /no cron expression/],
  ['cron', '0 0 30 2 *', /no time in the future/],
  ['cron', '* * * * * *', /60 seconds apart/],
  ['cron', '0,30 0 12 * * *', /60 seconds apart/],
  ['once', 'tomorrow', /no ISO 8601 time/],
  ['once', '2027-02-30T09:00', /no ISO 8601 time/],
  ['once', '2027-02-01T09:00+25:00', /no ISO 8601 time/],
  ['once', '0000-01-01', /no ISO 8601 time/],
  ['once', '2026-06-01T11:59', /It is now Mon 2026-06-01 12:00/],
  ['interval', '59', /60 seconds apart/],
  ...['', '0', '-60', '5m', 'Infinity', '1e12'].map((value) => ['interval', value, /no interval/] as const),
] as const)('%s "%s" is refused with the reason', (type, value, reason) => {
  expect(() => firstRun({ type, value, timezone: 'UTC' }, NOW, MINUTE)).toThrow(reason);
});

const CHANGES = [
  [BERLIN, '2026-10-25T01:00Z'],
  [BERLIN, '2027-03-28T01:00Z'],
  [LORD_HOWE, '2026-10-03T15:30Z'],
  [LORD_HOWE, '2027-04-03T15:00Z'],
  ['Pacific/Chatham', '2026-09-26T14:00Z'],
  ['America/St_Johns', '2026-11-01T04:30Z'],
  ['America/Havana', '2026-11-01T05:00Z'],
  ['Antarctica/Troll', '2026-10-25T01:00Z'],
];

test('around any change of the clocks, a daily time comes when the clocks first reach it', () => {
  const quarters = (min: number, max: number) => fc.integer({ min, max }).map((count) => count * 15 * MINUTE);
  fc.assert(
    fc.property(fc.constantFrom(...CHANGES), quarters(0, 16), quarters(-12, 12), ([timezone, change], time, shift) => {
      const calendar = new Calendar(timezone);
      const now = Date.parse(change) + shift;
      const daysDone = (at: number) => Math.floor((at + calendar.offsetAt(at) * MINUTE - time) / (24 * HOUR));
      let expected = now - 4 * HOUR;
      for (let reached = daysDone(expected); expected <= now || daysDone(expected) <= reached; expected += 15 * MINUTE)
        reached = Math.max(reached, daysDone(expected));
      const value = `${(time / MINUTE) % 60} ${Math.floor(time / HOUR)} * * *`;
      expect(nextRun({ type: 'cron', value, timezone }, now)).toBe(expected);
    }),
    { seed: 6, numRuns: 300 },
  );
});

test('an interval keeps in step, and any downtime is one step', () => {
  fc.assert(
    fc.property(fc.integer({ min: 1, max: 1e6 }), fc.nat(), (seconds, downtime) => {
      const next = nextRun({ type: 'interval', value: `${seconds}`, timezone: BERLIN }, NOW + downtime, NOW) ?? 0;
      expect((next - NOW) % (seconds * 1000)).toBe(0);
      expect(next - NOW - downtime).toSatisfy((wait: number) => wait > 0 && wait <= seconds * 1000);
    }),
    { seed: 6 },
  );
});

test('any value gives a time in the future or a refusal', () => {
  const field = fc.constantFrom('*', '0', '2', '31', '*/7', '1-5', '5-1', 'L', '5#5', '?', 'MON', '*/0', '', '-1');
  const value = fc.oneof(
    fc.string(),
    fc.array(field, { minLength: 4, maxLength: 7 }).map((fields) => fields.join(' ')),
    fc.stringMatching(/^\d{4}-[01]\d-[0-3]\dT[0-2]\d:[0-6]\d(Z|[+-]\d\d)?$/),
  );
  fc.assert(
    fc.property(fc.constantFrom('cron', 'interval', 'once'), value, (type, value) => {
      let first: number;
      try {
        first = firstRun({ type, value, timezone: LORD_HOWE }, NOW, MINUTE);
      } catch (error) {
        return error instanceof UserError;
      }
      return first > NOW;
    }),
    { seed: 6, numRuns: 400 },
  );
});
