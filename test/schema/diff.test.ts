import { Ajv2020 } from 'ajv/dist/2020.js';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { z } from 'zod';
import { compatibilityOf, diffSchemas } from '../../src/schema/diff.ts';
import { markedJsonSchema } from '../../src/schema/json-schema.ts';

const diff = (before: z.ZodType, after: z.ZodType) => diffSchemas(markedJsonSchema(before), markedJsonSchema(after));
const [text, object] = [z.string(), z.object];
const tagged = (...tags: string[]) => z.union(tags.map((tag) => object({ kind: z.literal(tag) })));

it.each([
  ['a description', text, text.describe('New.'), 'full'],
  ['an optional field', object({}), object({ a: text.optional() }), 'full'],
  [
    'an optional field where unknown keys are refused',
    z.strictObject({}),
    z.strictObject({ a: text.optional() }),
    'backward',
  ],
  ['a required field', object({}), object({ a: text }), 'forward'],
  ['a required field removed', object({ a: text }), object({}), 'backward'],
  ['a rename', object({ a: text }), object({ b: text }), 'breaking'],
  ['another type', z.array(text), z.array(z.number()), 'breaking'],
  ['one more choice', z.enum(['a']), z.enum(['a', 'b']), 'backward'],
  ['a tighter bound in a map', z.record(text, z.int().max(9)), z.record(text, z.int().max(5)), 'forward'],
  ['one more variant', tagged('a', 'b'), tagged('c', 'b', 'a'), 'backward'],
])('classes %s', (_, before, after, compatibility) => {
  expect(compatibilityOf(diff(before, after))).toBe(compatibility);
});

it('lists added, removed and changed fields by path, but not the version itself', () => {
  const before = object({ v: z.literal(1), list: z.array(object({ a: text, b: z.int() })) });
  const after = object({ v: z.literal(2), list: z.array(object({ b: z.number(), c: text })) });
  expect(diff(before, after).map(({ kind, path }) => `${kind} ${path}`)).toEqual([
    'removed list[].a',
    'changed list[].b',
    'added list[].c',
  ]);
});

it('never calls a change compatible when a validator finds a record that says otherwise', () => {
  const fields = [
    text,
    text.min(2),
    text.nullable(),
    text.optional(),
    z.int(),
    z.number(),
    z.number().max(1),
    z.enum(['a']),
    z.enum(['a', 'bb']),
    z.array(text),
    z.array(z.int()),
    z.union([text, z.int()]),
  ];
  const schemas = fields.map((field) => markedJsonSchema(object({ field })));
  const ajv = new Ajv2020({ strict: false });
  const accepts = schemas.map((schema) => ajv.compile(schema));
  const records = [undefined, null, 'a', 'bb', 'ccc', 1, 0.5, 7, ['a'], [1]].map((field) => ({ field }));
  const index = fc.nat(fields.length - 1);
  fc.assert(
    fc.property(index, index, (old, now) => {
      const changes = diffSchemas(schemas[old], schemas[now]);
      const reads = (reader: number, writer: number) =>
        records.every((record) => !accepts[writer](record) || accepts[reader](record));
      if (changes.every(({ backward }) => backward)) expect(reads(now, old)).toBe(true);
      if (changes.every(({ forward }) => forward)) expect(reads(old, now)).toBe(true);
    }),
    { seed: 5, numRuns: 500 },
  );
});
