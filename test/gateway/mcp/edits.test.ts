import { createPatch } from 'diff';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { encodeLike } from '../../../src/gateway/mcp/file-bytes.ts';
import { edit, linesOf } from '../../../src/gateway/mcp/file-edits.ts';
import { fileInput } from '../../../src/gateway/mcp/file-input.ts';
import { decodeText } from '../../../src/util/decode.ts';

const SEEDED = { seed: 8, numRuns: 300 };
const line = fc.constantFrom('', ' ', 'a', 'b', 'café €', '--- a', '+b', '@@', '$&', '\\ x', '\t.*');
const lines = fc.array(line, { maxLength: 8 });
const ended = (all: string[], end = '\n') => all.map((each) => each + end).join('');
const text = fc.tuple(lines, line).map(([all, last]) => ended(all) + last);
const apply = (before: string, input: object) =>
  edit(before, fileInput.parse({ path: 'x', ...input }), new AbortController().signal);

it('puts lines exactly where they were asked for, and moves no other', async () => {
  await fc.assert(
    fc.asyncProperty(text, lines, fc.nat(), fc.nat(), async (before, added, first, second) => {
      const [old, content] = [linesOf(before), ended(added)];
      const at = first % (old.length + 1);
      const after = async (input: object) => linesOf(await apply(before, { content, ...input }));
      expect(await after({ operation: 'append' })).toEqual([...old, ...added]);
      expect(await after({ operation: 'prepend' })).toEqual([...added, ...old]);
      expect(await after({ operation: 'insert', line: at + 1 })).toEqual(old.toSpliced(at, 0, ...added));
      if (at === old.length) return;
      const count = 1 + (second % (old.length - at));
      expect(await after({ operation: 'replace_range', start_line: at + 1, end_line: at + count })).toEqual(
        old.toSpliced(at, count, ...added),
      );
    }),
    SEEDED,
  );
});

it('gives the first text back when an inserted line is taken out again', async () => {
  await fc.assert(
    fc.asyncProperty(text, fc.nat(), async (before, place) => {
      const at = 1 + (place % (linesOf(before).length + 1));
      const longer = await apply(before, { operation: 'insert', line: at, content: 'new' });
      expect(await apply(longer, { operation: 'replace_range', start_line: at, end_line: at, content: '' })).toBe(
        before,
      );
    }),
    SEEDED,
  );
});

it('turns one text into another by their diff, whatever its line ends and context', async () => {
  await fc.assert(
    fc.asyncProperty(
      text,
      text,
      fc.integer({ min: 1, max: 4 }),
      fc.constantFrom('\n', '\r\n'),
      async (before, after, context, end) => {
        fc.pre(before !== after);
        const diff = createPatch('x', before, after, '', '', { context }).replaceAll('\n', end);
        expect(await apply(before, { operation: 'apply_diff', diff })).toBe(after);
      },
    ),
    SEEDED,
  );
});

it('substitutes text as text', async () => {
  await fc.assert(
    fc.asyncProperty(text, line, line, async (before, search, content) => {
      fc.pre(search !== '' && before.includes(search));
      const after = await apply(before, { operation: 'substitute', search, content, all: true });
      expect(after).toBe(before.replaceAll(search, () => content));
    }),
    SEEDED,
  );
});

const saver = fc.constantFrom(
  (raw: string) => Buffer.from(raw),
  (raw: string) => Buffer.from(`\uFEFF${raw}`),
  (raw: string) => Buffer.from(`\uFEFF${raw}`, 'utf16le'),
  (raw: string) => Buffer.from(`\uFEFF${raw}`, 'utf16le').swap16(),
  (raw: string) => Buffer.from(raw.replaceAll('€', '\x80'), 'latin1'),
);
const lineEnd = fc.constantFrom('\n', '\r\n', '\r');

it("changes no byte outside the edit, in any encoding, and gives new lines the first line's end", async () => {
  await fc.assert(
    fc.asyncProperty(saver, fc.array(lineEnd, { minLength: 1, maxLength: 6 }), fc.nat(), async (save, ends, place) => {
      const old = ends.map((end, index) => `é${index}${end}`);
      const [bytes, at] = [save(old.join('')), place % old.length];
      const file = decodeText(bytes);
      const input = { operation: 'replace_range', start_line: at + 1, end_line: at + 1, content: 'café €\r\nmore' };
      const expected = old.toSpliced(at, 1, ended(['café €', 'more'], ends[0]));
      expect(encodeLike(await apply(file.text, input), bytes, file)).toEqual(save(expected.join('')));
    }),
    SEEDED,
  );
});

it('saves any text so that it reads back the same, also among mixed line ends', () => {
  fc.assert(
    fc.property(saver, fc.array(fc.tuple(line, lineEnd), { maxLength: 8 }), text, (save, old, after) => {
      const bytes = save(`é${old.flat().join('')}`);
      expect(decodeText(encodeLike(after, bytes, decodeText(bytes))).text).toBe(after);
    }),
    SEEDED,
  );
});

it('refuses to save a file that would not survive being decoded', () => {
  const bytes = Buffer.from('\uFEFFhalf \ud800 a pair', 'utf16le');
  expect(() => encodeLike('x', bytes, decodeText(bytes))).toThrow('not clean utf-16le');
});
