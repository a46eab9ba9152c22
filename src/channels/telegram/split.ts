import type { MessageEntity } from 'grammy/types';
import { head } from '../../util/text.ts';
import type { OutgoingMessage, OutgoingPart } from '../channel.ts';
import { type Formatted, isBlank, spelledOut, withoutFormatting } from './formatted.ts';

const MAX_TEXT = 4096;
const MAX_CAPTION = 1024;
const MAX_ENTITIES = 100;
/** Text with none of this reads the same after parsing, so the parser need not even be loaded. */
const MAY_BE_MARKDOWN = /[\\`*_~[&|#>\r\0]|^([ \t=+-]|\d+[.)])|[ \t]$|\n{3}/m;

function endOf({ offset, length }: MessageEntity): number {
  return offset + length;
}

/**
 * How far a part from `start` may reach. A link's address counts as text: that keeps the part within Telegram's
 * limit on entity data, and lets it fit when it has to be sent again plain.
 */
function reach(start: number, entities: readonly MessageEntity[]): number {
  let limit = start + MAX_TEXT;
  for (const [index, entity] of entities.entries()) {
    if (entity.offset >= limit) break;
    const cost = entity.type === 'text_link' ? spelledOut(entity.url).length : 0;
    if (index === MAX_ENTITIES || limit - cost <= entity.offset) return entity.offset;
    limit -= cost;
  }
  return limit;
}

/** The last place up to `limit` that is inside no character as a reader sees it, such as a flag. */
function characterBoundary(text: string, start: number, limit: number): number {
  const window = text.slice(start, limit + 2);
  const index = new Intl.Segmenter('en').segment(window).containing(limit - start)?.index;
  return start + (index || head(window, limit - start).length);
}

/** Where to end a part: before a code block that would fit the next, else at a paragraph, line, word or character. */
function bestCut(text: string, start: number, limit: number, entities: readonly MessageEntity[]): number {
  if (limit >= text.length) return text.length;
  const block = entities.find((entity) => entity.type === 'pre' && entity.offset < limit && endOf(entity) > limit);
  if (block && block.offset > start && block.length <= MAX_TEXT) return block.offset;
  const window = text.slice(start, limit);
  for (const separator of ['\n\n', '\n', ' ']) {
    const found = window.lastIndexOf(separator);
    if (found >= window.length / 4) return start + found + separator.length;
  }
  return characterBoundary(text, start, limit);
}

function clip(entities: readonly MessageEntity[], start: number, end: number): MessageEntity[] {
  return entities
    .map((entity) => {
      const from = Math.max(entity.offset, start);
      return { ...entity, offset: from - start, length: Math.min(endOf(entity), end) - from };
    })
    .filter(({ length }) => length > 0);
}

/** Pieces that each fit a message, with formatting carried across. Only blank space is left out. */
function cut({ text, entities }: Formatted): Formatted[] {
  const pieces: Formatted[] = [];
  let ahead: MessageEntity[] = [];
  for (let start = 0, taken = 0; start < text.length; ) {
    // One more entity than a part may hold is all that has to be in view.
    const more = entities.slice(taken, taken + MAX_ENTITIES + 1 - ahead.length);
    [ahead, taken] = [[...ahead, ...more], taken + more.length];
    const end = bestCut(text, start, reach(start, ahead), ahead);
    const piece = text.slice(start, end).trimEnd();
    if (!isBlank(piece)) pieces.push({ text: piece, entities: clip(ahead, start, start + piece.length) });
    ahead = ahead.filter((entity) => endOf(entity) > end);
    start = end;
  }
  return pieces;
}

/** No pieces at all for blank text. Markup that renders to nothing is shown as it was written. */
export async function toPieces(source: string, isMarkdown: boolean): Promise<Formatted[]> {
  const text = source.toWellFormed();
  if (isMarkdown && MAY_BE_MARKDOWN.test(text)) {
    const { renderMarkdown } = await import('./markdown.ts');
    const pieces = cut(renderMarkdown(text));
    if (pieces.length > 0) return pieces;
  }
  return cut({ text, entities: [] });
}

/** The first part takes the place of the live reply, and the last has the buttons. */
export async function split({
  text,
  markdown = false,
  buttons,
  file,
  turnId,
}: OutgoingMessage): Promise<OutgoingPart[]> {
  const pieces = await toPieces(text, markdown);
  const [first] = pieces;
  if (file) {
    const isCaption = first && pieces.length === 1 && withoutFormatting(first).length <= MAX_CAPTION;
    if (!isCaption) pieces.unshift({ text: '', entities: [] });
  } else if (!first) pieces.push({ text: '…', entities: [] });
  return pieces.map((piece, index) => ({
    text: piece.text,
    ...(piece.entities.length > 0 && { markup: piece.entities }),
    ...(index === 0 && file && { file }),
    ...(index === 0 && turnId && { turnId }),
    ...(index === pieces.length - 1 && buttons && { buttons }),
  }));
}
