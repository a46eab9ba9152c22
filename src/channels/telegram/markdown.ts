import type { MessageEntity } from 'grammy/types';
import type { Token } from 'markdown-it';
import { type Formatted, spelledOut } from './formatted.ts';
import { parseMarkdown } from './markdown-parser.ts';
import { type Alignment, layOutTable } from './table.ts';

/** An entity that has no place yet. Neighbouring text that is written with the same object shares one entity. */
type Mark =
  | { type: 'bold' | 'italic' | 'strikethrough' | 'code' | 'blockquote' }
  | { type: 'pre'; language?: string }
  | { type: 'text_link'; url: string };

const QUOTE: Mark = { type: 'blockquote' };
const STYLES = { strong: { type: 'bold' }, em: { type: 'italic' }, s: { type: 'strikethrough' } } as const;
const MAX_URL_LENGTH = 2000;

/** Collects text and entities. As marks are always listed from the outside in, entities cannot overlap. */
class Writer implements Formatted {
  text = '';
  readonly entities: MessageEntity[] = [];
  private open: { mark: Mark; entity: MessageEntity }[] = [];

  write(text: string, given: readonly (Mark | false | undefined)[]): void {
    if (!text) return;
    const marks = given.filter((mark) => typeof mark === 'object');
    const changed = this.open.findIndex(({ mark }, depth) => mark !== marks[depth]);
    if (changed >= 0) this.open.length = changed;
    for (const mark of marks.slice(this.open.length)) {
      const entity = { offset: this.text.length, length: 0, ...mark };
      this.entities.push(entity);
      this.open.push({ mark, entity });
    }
    this.text += text;
    for (const { entity } of this.open) entity.length += text.length;
  }
}

/** A link, if Telegram takes it. One that it refuses, such as a path or `localhost`, would fail the whole message. */
function linkTo(address: string): Mark | undefined {
  if (!/^https?:\/\//i.test(address) || !URL.canParse(address)) return undefined;
  const { href, hostname, username, password } = new URL(address);
  const isPublic = /^([a-z\d-]+\.)+[a-z\d-]+$/.test(hostname) && !username && !password;
  return isPublic && href.length <= MAX_URL_LENGTH && !/\s/.test(href) ? { type: 'text_link', url: href } : undefined;
}

function plainText(tokens: readonly Token[]): string {
  const writer = new Writer();
  writeInline(writer, tokens, { canLink: false });
  return writer.text;
}

interface InlineContext {
  canLink: boolean;
  quote?: Mark | false;
  isHeading?: boolean;
  indent?: string;
}

function writeInline(
  out: Writer,
  tokens: readonly Token[],
  { canLink, quote, isHeading, indent = '' }: InlineContext,
): void {
  const depth = { strong: isHeading ? 1 : 0, em: 0, s: 0 };
  let link: { token: Token; mark: Mark | undefined; words: string } | undefined;
  const write = (text: string, mark = link?.mark): void => {
    if (link) link.words += text;
    out.write(text, [
      quote,
      mark,
      depth.strong > 0 && STYLES.strong,
      depth.em > 0 && STYLES.em,
      depth.s > 0 && STYLES.s,
    ]);
  };
  /** Writes what the words of a link or image leave unsaid. */
  const finish = (token: Token, address: string, words: string, isLinked: boolean): void => {
    if (!words.trim()) write(address);
    else if (!isLinked && address && address.replace(/^(mailto|tel):/, '') !== words) write(spelledOut(address));
    const title = token.attrGet('title');
    if (title) write(` (${title})`);
  };
  for (const token of tokens) {
    if (token.tag === 'strong' || token.tag === 'em' || token.tag === 's') depth[token.tag] += token.nesting;
    else if (token.tag === 'br') write(`\n${indent}`);
    // Code can be neither styled nor inside a link.
    else if (token.type === 'code_inline' && !link) out.write(token.content, [quote, { type: 'code' }]);
    else if (token.type === 'link_open') {
      link = { token, mark: canLink ? linkTo(String(token.attrGet('href'))) : undefined, words: '' };
    } else if (token.type === 'link_close' && link) {
      const closed = link;
      link = undefined;
      finish(closed.token, String(closed.token.attrGet('href')), closed.words, closed.mark !== undefined);
    } else if (token.type === 'image') {
      const [address, words] = [String(token.attrGet('src')), plainText(token.children ?? [])];
      const mark = canLink && !link ? linkTo(address) : undefined;
      write(words, mark);
      finish(token, address, words, mark !== undefined);
    } else write(token.content);
  }
}

/** Walks the block tokens, keeping track of the lists and quotes around the text. */
class Renderer {
  readonly out = new Writer();
  private quoteDepth = 0;
  /** Whether the last block was in the same quote as the next. */
  private isQuoteUnbroken = false;
  private isHeading = false;
  private gap = '';
  /** The markers of items that have begun but have no text yet. */
  private markers = '';
  private readonly indents: string[] = [];
  private table: { rows: string[][]; alignments: Alignment[] } | undefined;

  private get quote(): Mark | false {
    return this.quoteDepth > 0 && QUOTE;
  }

  private get indent(): string {
    return this.indents.join('');
  }

  take(token: Token): void {
    const { type } = token;
    if (this.table) this.takeTable(this.table, token);
    else if (type === 'table_open') this.table = { rows: [], alignments: [] };
    else if (type === 'inline') this.paragraph(token.children ?? []);
    else if (type === 'paragraph_close' && token.hidden) this.gap = '\n';
    else if (type === 'fence' || type === 'code_block') this.code(token.content, token.info.trim());
    else if (type === 'verbatim') this.line(token.content);
    else if (type === 'hr') this.line('──────────');
    else if (type.startsWith('heading_')) this.isHeading = token.nesting > 0;
    else if (type.startsWith('blockquote_')) {
      this.quoteDepth += token.nesting;
      if (this.quoteDepth === 0) this.isQuoteUnbroken = false;
    } else if (type === 'list_item_open') {
      const marker = token.info ? `${token.info}${token.markup} ` : `${this.indents.length % 2 ? '◦' : '•'} `;
      this.markers = (this.markers || this.indent) + marker;
      this.indents.push('    ');
    } else if (type === 'list_item_close') {
      if (this.markers) this.line('', '\n');
      this.indents.pop();
    } else if (type.endsWith('_list_close') && this.indents.length === 0) this.gap = '\n\n';
  }

  private begin(lead: string): void {
    this.out.write(this.gap, [this.isQuoteUnbroken && this.quote]);
    this.out.write(lead, [this.quote]);
    [this.gap, this.markers, this.isQuoteUnbroken] = ['\n\n', '', this.quoteDepth > 0];
  }

  private line(text: string, gapAfter = '\n\n'): void {
    this.begin((this.markers || this.indent) + text);
    this.gap = gapAfter;
  }

  private paragraph(tokens: readonly Token[]): void {
    this.line('');
    writeInline(this.out, tokens, { canLink: true, quote: this.quote, isHeading: this.isHeading, indent: this.indent });
  }

  private code(content: string, info = ''): void {
    const language = /^[\w#+.-]{1,32}(?=\s|$)/.exec(info)?.[0];
    // The fence's line may hold more than a language, such as a file name, or all there is.
    if (info && (info !== language || !content.trim())) this.line(info, '\n');
    if (!content.trim()) return;
    this.begin(this.markers && `${this.markers}\n`);
    this.out.write(content.trimEnd(), [this.quote, { type: 'pre', ...(language && { language }) }]);
    if (this.indents.length > 0) this.gap = '\n';
  }

  private takeTable({ rows, alignments }: NonNullable<Renderer['table']>, token: Token): void {
    if (token.type === 'tr_open') rows.push([]);
    if (token.type === 'th_open')
      alignments.push(/right|center/.exec(String(token.attrGet('style')))?.[0] as Alignment);
    if (token.type === 'inline') rows.at(-1)?.push(plainText(token.children ?? []));
    if (token.type !== 'table_close') return;
    this.table = undefined;
    this.code(layOutTable(rows, alignments));
  }
}

/** Markdown as text with entities that Telegram cannot refuse, of any length. */
export function renderMarkdown(source: string): Formatted {
  const renderer = new Renderer();
  for (const token of parseMarkdown(source)) renderer.take(token);
  return { text: renderer.out.text, entities: renderer.out.entities };
}
