import fc from 'fast-check';
import type { MessageEntity } from 'grammy/types';
import { describe, expect, it } from 'vitest';
import { withoutFormatting } from '../../../src/channels/telegram/formatted.ts';
import { renderMarkdown } from '../../../src/channels/telegram/markdown.ts';
import { split } from '../../../src/channels/telegram/split.ts';
import { checkText } from '../../support/telegram-rules.ts';

/** The parts, each checked against Telegram's rules both as it is and as it would be sent plain. */
async function partsOf(source: string, markdown = true) {
  return (await split({ text: source, markdown })).map(({ text, markup }) => {
    const entities = (markup ?? []) as MessageEntity[];
    const plain = withoutFormatting({ text, entities });
    checkText(text, entities);
    checkText(plain);
    const spans = entities.map(({ type, offset, length }) => `${type}:${text.slice(offset, offset + length)}`);
    return { text, entities, plain, spans };
  });
}

describe('rendering', () => {
  it.each([
    ['**a *b*** ~~c~~ `d`', 'a b c d', ['bold:a b', 'italic:b', 'strikethrough:c', 'code:d']],
    ['> a\nb', 'a\n\nb', ['blockquote:a']],
    ['# Title\ntext', 'Title\n\ntext', ['bold:Title']],
    ['**run `ls` now**', 'run ls now', ['bold:run ', 'code:ls', 'bold: now']],
    ['[see `x`](https://example.com)', 'see x', ['text_link:see x']],
    ['![cat](https://example.com/c.png)', 'cat', ['text_link:cat']],
    ['> a\n>> b\n\nc\n\n> d', 'a\n\nb\n\nc\n\nd', ['blockquote:a\n\nb', 'blockquote:d']],
    ['Do:\n- a\n  - b\n- c\n\n3. d\n4. e\n\nend', 'Do:\n\n• a\n    ◦ b\n• c\n\n3. d\n4. e\n\nend', []],
    ['1. run\n   ```\n   ls\n   ```\n2. look', '1. run\nls\n2. look', ['pre:ls']],
    ['<b>x</b> <tg-button>y</tg-button> &amp;', '<b>x</b> <tg-button>y</tg-button> &', []],
    [
      '[a](/etc/hosts) [b](http://localhost:80) [c](tg://user?id=1)',
      'a (/etc/hosts) b (http://localhost:80) c (tg://user?id=1)',
      [],
    ],
    [
      'https://example.com/__init__.py and _https://example.com/a_.',
      'https://example.com/__init__.py and https://example.com/a.',
      ['italic:https://example.com/a'],
    ],
    ['see [1]\n\n[1]: https://example.com', 'see [1]\n\n[1]: https://example.com', []],
    ['```py title=a.py\nx\n```', 'py title=a.py\nx', ['pre:x']],
    ['```\n```', '```\n```', []],
    [' \n\u200b', '…', []],
  ])('renders %j', async (source, text, spans) => {
    expect(await partsOf(source)).toMatchObject([{ text, spans }]);
  });

  it('keeps the language of code', async () => {
    expect((await partsOf('```c++\n  int x;\n```'))[0]).toMatchObject({
      text: '  int x;',
      entities: [{ language: 'c++' }],
    });
  });

  it('aligns a table in monospace, and keeps cells that a row has too many', async () => {
    const [{ spans }] = await partsOf('| Name | Qty |\n|---|--:|\n| 茶 | 1 |\n| **Milk** | `a|b` |');
    expect(spans).toEqual(['pre:Name | Qty\n-----+----\n茶   |   1\nMilk | a|b']);
  });

  it('only splits a message that is not Markdown', async () => {
    expect(await partsOf('**a** [b](c)', false)).toMatchObject([{ text: '**a** [b](c)', entities: [] }]);
  });
});

describe('splitting', () => {
  it('moves a code block to the next part rather than cutting it', async () => {
    const code = 'let x = 1;\n\n'.repeat(50).trimEnd();
    const parts = await partsOf(`${'word '.repeat(780)}\n\n\`\`\`js\n${code}\n\`\`\``);
    expect(parts.map(({ spans }) => spans)).toEqual([[], [`pre:${code}`]]);
  });

  it('keeps one long line of code as code', async () => {
    const parts = await partsOf(`\`\`\`js\n${'x'.repeat(9000)}\n\`\`\``);
    expect(parts.map(({ entities }) => entities)).toEqual(
      [4096, 4096, 808].map((length) => [{ type: 'pre', language: 'js', offset: 0, length }]),
    );
  });

  it.each([
    ['a paragraph', `${'a'.repeat(2000)}\n\n${'b'.repeat(1000)}\n${'c '.repeat(700)}`, 2000],
    ['a line', `${'a'.repeat(3000)}\n${'c '.repeat(700)}`, 3000],
    ['a word', `${'a'.repeat(3500)} ${'b'.repeat(1000)}`, 3500],
    ['a whole emoji', `a${'👩‍👩‍👧'.repeat(600)}`, 4089],
  ])('ends a part at %s', async (_, source, length) => {
    expect((await partsOf(source))[0].text).toHaveLength(length);
  });

  it('keeps every entity when there are more than a message may hold', async () => {
    const link = `[a](https://example.com/${'p'.repeat(300)}) `;
    const parts = await partsOf('**b** '.repeat(250) + link.repeat(60));
    expect(parts.flatMap(({ spans }) => spans)).toEqual([
      ...Array(250).fill('bold:b'),
      ...Array(60).fill('text_link:a'),
    ]);
  });

  it.each(['> ', '- ', '1. > ', '[', '![', '*a '])('loses nothing under 20,000 levels of %j', async (opener) => {
    const parts = await partsOf(`${opener.repeat(20_000)}needle\n\nafter`);
    expect(parts.map(({ text }) => text).join('')).toMatch(/needle\s*after$/);
  });

  it('does not let short rows of wide tables multiply without end', () => {
    const table = `${'|h'.repeat(250)}\n${'|-'.repeat(250)}\n${'x\n'.repeat(250)}\n`;
    const { text } = renderMarkdown(table.repeat(100));
    expect(text.length).toBeLessThan(1_000_000);
    expect(text.match(/x/g)).toHaveLength(250 * 100);
  });
});

describe('for any Markdown', () => {
  const markup = fc.constantFrom(
    ...[
      '*',
      '**',
      '_',
      '__',
      '~~',
      '`',
      '```',
      '\n```',
      '\n```\n',
      '\n~~~',
      '\\',
      ' ',
      '  ',
      '\t',
      '\n',
      '\n\n',
      '\r\n',
      '\n    ',
    ],
    ...[
      '\n# ',
      '\n> ',
      '> ',
      '\n- ',
      '- ',
      '\n  - ',
      '\n1. ',
      '\n---\n',
      '\n===\n',
      '|',
      '\n|a|b|\n|-|:-:|\n',
      '\n[a]: ',
    ],
    ...[
      '[',
      '![',
      ']',
      '](',
      ')',
      ' "',
      '")',
      '](https://example.com/',
      '](https://example.com/a)',
      '](a b)',
      'http://',
      '://',
    ],
    ...['<', '>', '<b>', '<!--', '&amp;', '&#0;', '&#xD83D;', '😀', '\ud83d', '\u200b', '\0', 'é', '@'],
  );
  const filler = fc.tuple(fc.constantFrom('y', 'y ', '😀', 'y\n', '**y** ', '[y](https://example.com) '), fc.nat(1500));
  const piece = fc.oneof(
    { arbitrary: markup, weight: 30 },
    { arbitrary: fc.constant('WORD'), weight: 15 },
    { arbitrary: filler.map(([text, times]) => text.repeat(times)), weight: 1 },
  );
  const source = fc.array(piece, { maxLength: 60, size: 'max' }).map((pieces) => {
    let count = 0;
    return pieces.join('').replaceAll('WORD', () => `w${count++}w`);
  });
  const squeezed = (text: string) => text.replace(/[\s\u200b]/g, '');

  it('gives valid parts that hold every word, in the text, a link or the name of a language', async () => {
    const property = fc.asyncProperty(source, async (markdown) => {
      const parts = await partsOf(markdown);
      const shown = parts.map(({ text }) => text).join('') + JSON.stringify(parts.map(({ entities }) => entities));
      expect((markdown.match(/w\d+w/g) ?? []).filter((word) => !shown.includes(word))).toEqual([]);
    });
    await fc.assert(property, { seed: 1, numRuns: 400 });
  });

  it('cuts the rendered text without losing or repeating a character', async () => {
    const property = fc.asyncProperty(source, fc.boolean(), async (written, markdown) => {
      const text = `start\n\n${written}`.toWellFormed().replaceAll('\0', '');
      const whole = markdown ? renderMarkdown(text).text : text;
      expect(squeezed((await partsOf(text, markdown)).map((part) => part.text).join(''))).toBe(squeezed(whole));
    });
    await fc.assert(property, { seed: 2, numRuns: 200 });
  });
});
