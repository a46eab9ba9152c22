import MarkdownIt, { type StateBlock, type StateCore, type StateInline, type Token } from 'markdown-it';

/** A list takes two levels. The parser's own limit, which drops what lies deeper, is set just above this. */
const MAX_DEPTH = 20;
/** Short rows of a wide table are filled up with cells, so tokens can far outnumber characters. */
const MAX_TOKENS = 50_000;

/** Past either limit, what is left of a block is kept as it was written. */
function keepOverflow(state: StateBlock, start: number, end: number): boolean {
  if (state.level < MAX_DEPTH && state.tokens.length < MAX_TOKENS) return false;
  let next = start + 1;
  while (next < end && !state.isEmpty(next) && (state.sCount[next] ?? 0) >= state.blkIndent) next++;
  state.push('verbatim', '', 0).content = state.getLines(start, next, state.blkIndent, false);
  state.line = next;
  return true;
}

/**
 * Ends a quote at the first line with no `>`. CommonMark lets it run on, and to find out how far, the parser reads
 * all the lines that follow again for each quote, which takes quadratic time.
 */
function endQuote(state: StateBlock, _start: number, _end: number, isLookingAhead: boolean): boolean {
  return isLookingAhead && state.parentType === 'blockquote';
}

/** GFM drops the cells that a row has too many, as when code in it holds a `|`. They join the last cell instead. */
function keepExtraCells({ tokens, src }: StateCore): void {
  let lines: string[] | undefined;
  let row: { line: number; cells: Token[] } | undefined;
  for (const [index, token] of tokens.entries()) {
    if (token.type === 'tr_open' && tokens[index + 1]?.type === 'td_open')
      row = { line: token.map?.[0] ?? 0, cells: [] };
    if (token.type === 'inline') row?.cells.push(token);
    if (token.type !== 'tr_close' || !row) continue;
    lines ??= src.split('\n');
    const written = (lines[row.line] ?? '')
      .replace(/^[\s>]*\|?/, '')
      .trimEnd()
      .replace(/(?<!\\)\|$/, '')
      .split(/(?<!\\)\|/);
    const last = row.cells.at(-1);
    if (last && written.length > row.cells.length)
      last.content = written
        .slice(row.cells.length - 1)
        .join('|')
        .trim();
    row = undefined;
  }
}

/** Keeps a bare URL whole, so that `/__init__.py` in it is not read as emphasis. */
function keepUrl(state: StateInline, silent: boolean): boolean {
  if (!state.src.startsWith('://', state.pos)) return false;
  const address = /[^\s<>[\]`*\\]*/y;
  address.lastIndex = state.pos;
  address.test(state.src);
  let end = Math.min(address.lastIndex, state.posMax);
  while (end > state.pos + 1 && '_~.,:;!?)"\''.includes(state.src.charAt(end - 1))) end--;
  if (!silent) state.pending += state.src.slice(state.pos, end);
  state.pos = end;
  return true;
}

/** CommonMark with tables and strikethrough, changed so that nothing that was written is left out of the tokens. */
export function parseMarkdown(source: string): Token[] {
  // HTML, `<addresses>` and link definitions stay text.
  const parser = new MarkdownIt({ html: false, maxNesting: MAX_DEPTH + 4 }).disable(['reference', 'autolink']);
  parser.validateLink = (): boolean => true;
  parser.normalizeLink = (url: string): string => url;
  parser.block.ruler.before('table', 'overflow', keepOverflow);
  parser.block.ruler.before('table', 'quote_end', endQuote, { alt: ['blockquote'] });
  parser.core.ruler.after('block', 'extra_cells', keepExtraCells);
  parser.inline.ruler.after('text', 'bare_url', keepUrl);
  return parser.parse(source, {});
}
