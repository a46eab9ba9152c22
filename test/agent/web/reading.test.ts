import fc from 'fast-check';
import { expect, test } from 'vitest';
import { decodeBody } from '../../../src/agent/web/charset.ts';
import { pageToMarkdown } from '../../../src/agent/web/markdown.ts';

const read = (html: string) => pageToMarkdown(html, 'https://example.com/a/b');

test.each([
  ['the header', '\xcf\xf0\xe8\xe2\xe5\xf2', 'text/html; charset="Windows-1251"', 'Привет'],
  ['a meta tag', '<meta charset=shift_jis>\x93\xfa\x96\x7b', 'text/html', '日本'],
  ['http-equiv', '<META http-equiv=Content-Type content="text/html; charset=gb2312">\xd6\xd0', 'text/html', '中'],
  ['an XML declaration', '<?xml version="1.0" encoding="koi8-r"?>\xc4\xc1', 'application/xml', 'да'],
  ['a mark that overrules the header', '\xff\xfe\x2d\x4e', 'text/html; charset=utf-8', '中'],
  ['Latin-1 that means windows-1252', '\x93caf\xe9\x94', 'text/html; charset=iso-8859-1', '“café”'],
  ['the bytes, given an unknown label', 'caf\xc3\xa9', 'text/html; charset=none', 'café'],
])('takes the charset from %s', (_, bytes, contentType, text) => {
  expect(decodeBody(Buffer.from(bytes, 'latin1'), contentType).slice(-text.length)).toBe(text);
});

test('keeps an article and drops what surrounds it', () => {
  const prose = '<p>Conures are small parrots, loud for their size, that live in flocks across South America.</p>';
  const markdown = read(`<!DOCTYPE html><html><head><title>Birds</title><style>p{}</style></head><body>
    <nav><a href="/">MENU</a></nav><div class="sidebar"><a href="/ad">ADVERT</a></div>
    <article><h2>Habits</h2>${prose.repeat(8)}<p hidden>HIDDEN</p><pre>a_b\n  \`\`\`</pre></article>
    <footer>IMPRINT</footer><script>SCRIPT</script></body></html>`);
  expect(markdown).toMatch(/^Title: Birds\n\n## Habits\n\nConures are/);
  expect(markdown).toContain('````\na_b\n  ```\n````');
  expect(markdown).not.toMatch(/MENU|ADVERT|HIDDEN|IMPRINT|SCRIPT/);
});

test('keeps the columns of a table, empty cells too', () => {
  const table = '<table><thead><tr><th>A<th>B</thead><tbody><tr><td></td><td>x|y</td></tr><tr><td>1<td>2</table>';
  expect(read(table)).toBe('| A | B |\n| --- | --- |\n| - | x\\|y |\n| 1 | 2 |');
});

test('gives links that can be followed, and no image data', () => {
  const html = `<base href="/docs/"><a href="x">one</a> <a href="javascript:go()">two</a> <a href="#top">three</a>
    <img alt="a chart" src="data:image/png;base64,AAAA">`;
  expect(read(html)).toBe('[one](https://example.com/docs/x) two three a chart');
});

test('finds the text in any tangle of tags', () => {
  const names = fc.constantFrom('html', 'head', 'body', 'div', 'p', 'table', 'tr', 'td', 'ul', 'li', 'a', 'pre', 'h1');
  const tags = fc.array(fc.tuple(fc.constantFrom('<', '</'), names).map(([open, name]) => `${open}${name}>`));
  const property = fc.property(tags, tags, (before, after) => {
    expect(read(`${before.join('')}needle${after.join('')}`)).toContain('needle');
  });
  fc.assert(property, { seed: 1, numRuns: 50 });
});
