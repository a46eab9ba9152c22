import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { defineFormat } from '../../src/schema/format.ts';
import { configFormat } from '../../src/schema/formats/config.ts';
import { sessionLineFormat } from '../../src/schema/formats/session-line.ts';
import { brokenPromises, missingSteps, snapshotOf } from '../../src/schema/snapshots.ts';
import { event, person } from './fixtures/formats.ts';

const note = (shape: object) => defineFormat('note', z.object({ v: z.literal(1), ...shape }));
const text = z.string();

describe('a format', () => {
  it('migrates across several versions in one call', () => {
    expect(person.version).toBe(3);
    expect(person.parse({ v: 1, name: 'Sun Conure' })).toEqual({ v: 3, first: 'Sun', last: 'Conure', tags: [] });
  });

  it('comes back down unchanged', () => {
    fc.assert(
      fc.property(fc.stringMatching(/^\w+( \w+)+$/), (name) => {
        expect(person.migrate(person.parse({ v: 1, name }), 1)).toEqual({ v: 1, name });
      }),
      { seed: 4 },
    );
  });

  it('takes formats nested in a tagged union up and down with it', () => {
    const old = { v: 1, kind: 'met', people: [{ v: 1, name: 'A B' }] };
    expect(event.parse(old)).toEqual({ v: 2, kind: 'met', people: [{ v: 3, first: 'A', last: 'B', tags: [] }] });
    expect(event.migrate(event.parse(old), 1)).toEqual(old);
    expect(() => event.parse({ v: 2, kind: 'joined', who: { v: 9 } })).toThrow(/who: This person record is version 9/);
  });

  it.each([
    [{ v: 4 }, /version 4, and this Conure reads up to 3/],
    [{ name: 'A B' }, /"v" must hold its version/],
    [null, /expected an object/],
    [{ v: 1, name: 5 }, /version 1: name: /],
    [{ v: 1, name: 'Single' }, /version 2 after the step from 1: last: /],
  ])('refuses %j', (record, reason) => {
    expect(() => person.parse(record)).toThrow(reason);
  });

  it('refuses to skip a version, or to go down where there is no way', () => {
    expect(() => note({}).next(z.object({ v: z.literal(3) }))).toThrow(/missing the step to version 2/);
    const oneWay = note({}).next(z.object({ v: z.literal(2), text }), { up: () => ({ text: '' }) });
    expect(() => oneWay.migrate({ v: 2, text: '' }, 1)).toThrow(/no step down from version 2 to 1/);
  });

  it("reads CianaParrot's log lines and config, which have no version", () => {
    const line = {
      role: 'user',
      content: '',
      ts: '2026-03-02T08:15:04.120533+00:00',
      channel: 'telegram',
      user_id: '1',
    };
    expect(sessionLineFormat.parse(line)).toEqual({ v: 1, ...line });
    expect(configFormat.parse({ provider: { api_key: null }, avatar: { enabled: true } })).toMatchObject({
      version: 2,
      provider: { name: 'anthropic' },
      channels: { telegram: { enabled: false, trigger: '@Ciana' } },
    });
  });
});

describe('a released version', () => {
  const released = [snapshotOf(note({ text }), 1)];

  it('may gain an optional field', () => {
    expect(brokenPromises(note({ text, more: text.optional() }), released)).toEqual([]);
  });

  it.each([[{ text, more: text }], [{ text: text.max(5) }], [{}]])(
    'may not refuse or lose old data: case %#',
    (shape) => {
      expect(brokenPromises(note(shape), released)).toEqual([expect.stringContaining('note@1 changed incompatibly')]);
      const next = z.object({ v: z.literal(2), ...shape });
      expect(missingSteps(note({ text }).next(next))).toEqual([expect.stringContaining('note@2 needs a step')]);
      expect(missingSteps(note({ text }).next(next, { up: (old) => old }))).toEqual([]);
    },
  );

  it('may not vanish', () => {
    expect(brokenPromises(note({ text }), [...released, {}])).toEqual([expect.stringContaining('no longer defined')]);
  });

  it('needs no step for an addition, or for a nested format that has its own', () => {
    expect([...missingSteps(person), ...missingSteps(event)]).toEqual([]);
  });
});
