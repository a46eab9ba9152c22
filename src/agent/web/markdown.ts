import { Readability } from '@mozilla/readability';
import TurndownService from 'turndown';
import { codeBlock, oneLine } from '../../util/text.ts';
import { type HtmlElement, parsePage, webUrl } from './dom.ts';

/** Finding the article takes time that grows steeply with these, so a page past either is given as plain text. */
const MAX_DEPTH = 100;
const MAX_NODES = 60_000;
/** With less than this, what was found is a scrap of a page that is no article. */
const SHORTEST_ARTICLE = 500;

const NEVER_SHOWN = 'script, style, template, svg, iframe, title, [hidden]';
const INLINE = /^(#text|A|ABBR|B|CODE|EM|FONT|I|MARK|SMALL|SPAN|STRONG|SUB|SUP|U)$/;
const TEXT_NODE = 3;

/** The text of a tree of any depth, and whether the tree is small enough for more than that. */
function survey(root: HtmlElement): { text: string; isModest: boolean } {
  const pieces: string[] = [];
  const pending: ({ node: HtmlElement; depth: number } | string)[] = [{ node: root, depth: 0 }];
  let [nodes, deepest] = [0, 0];
  for (let next = pending.pop(); next !== undefined; next = pending.pop()) {
    if (typeof next === 'string') {
      pieces.push(next);
      continue;
    }
    const { node, depth } = next;
    nodes++;
    deepest = Math.max(deepest, depth);
    const gap = INLINE.test(node.nodeName) ? '' : /^T[DH]$/.test(node.nodeName) ? ' ' : '\n';
    pieces.push(node.nodeType === TEXT_NODE ? node.textContent.replace(/\s+/g, ' ') : gap);
    pending.push(gap);
    for (const child of [...node.childNodes].reverse()) pending.push({ node: child, depth: depth + 1 });
  }
  const text = pieces.join('').split('\n').map(oneLine).filter(Boolean).join('\n');
  return { text, isModest: nodes <= MAX_NODES && deepest <= MAX_DEPTH };
}

function toMarkdown(html: string): string {
  const converter = new TurndownService({ headingStyle: 'atx', bulletListMarker: '-' });
  // A model reads this and nothing renders it, so backslashes would only spoil names such as max_size.
  converter.escape = (text): string => text;
  const rule = (filter: TurndownService.Filter, replacement: (content: string, node: HtmlElement) => string): void => {
    converter.addRule(String(filter), { filter, replacement });
  };
  rule('img', (_, image) => oneLine(image.getAttribute('alt') ?? ''));
  rule('pre', (_, block) => `\n\n${codeBlock(block.textContent.trimEnd())}\n\n`);
  rule('a', (content, link) => {
    const target = link.getAttribute('href');
    return target && content.trim() ? `[${oneLine(content)}](${target})` : content;
  });
  // A table that holds tables or headings lays out the page, and its cells are paragraphs.
  const verdicts = new Map<HtmlElement | null, boolean>();
  const isData = (node: HtmlElement): boolean => {
    const table = node.closest('table');
    if (!verdicts.has(table)) verdicts.set(table, !table?.querySelector('table, h1, h2, pre'));
    return verdicts.get(table) === true;
  };
  const started = new Set<HtmlElement | null>();
  rule(['th', 'td'], (content, cell) =>
    isData(cell) ? ` ${oneLine(content).replaceAll('|', '\\|')} |` : `\n\n${content}\n\n`,
  );
  rule(['thead', 'tbody', 'tfoot'], (content) => content);
  rule('tr', (content, row) => {
    if (!isData(row)) return content;
    const isFirst = !started.has(row.closest('table'));
    started.add(row.closest('table'));
    return `\n|${content}\n${isFirst ? `|${' --- |'.repeat(row.children.length)}\n` : ''}`;
  });
  return converter.turndown(html);
}

/** A page's title and main text as Markdown, with absolute links. Where no article stands out, the whole page. */
export function pageToMarkdown(html: string, url: string): string {
  const page = parsePage(html);
  const title = oneLine(page.querySelector('title')?.textContent ?? '');
  for (const element of page.querySelectorAll(NEVER_SHOWN)) element.remove();
  const body = page.querySelector('body') ?? page;
  const { text, isModest } = survey(body);
  return [title && `Title: ${title}`, isModest ? mainText(page, body, url) : text].filter(Boolean).join('\n\n');
}

function mainText(page: HtmlElement, body: HtmlElement, url: string): string {
  const base = webUrl(page.querySelector('base')?.getAttribute('href'), url)?.href ?? url;
  for (const link of page.querySelectorAll('a')) {
    const target = link.getAttribute('href') ?? '';
    const kept = /^(mailto|tel):/.test(target) ? target : target.startsWith('#') ? '' : webUrl(target, base)?.href;
    link.setAttribute('href', kept ?? '');
  }
  // Turndown drops an empty cell before any rule sees it, which would shift the columns after it.
  for (const cell of page.querySelectorAll('td, th')) if (!cell.textContent.trim()) cell.innerHTML += '-';
  if (page.querySelector('p, main, article')) for (const menu of page.querySelectorAll('nav')) menu.remove();
  const whole = body.innerHTML;
  const article = new Readability(page).parse();
  return toMarkdown(article?.content && (article.length ?? 0) >= SHORTEST_ARTICLE ? article.content : whole);
}
