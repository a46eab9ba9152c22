import type { Quotation } from '../channels/channel.ts';
import type { MessageInput } from '../store/inbox.ts';
import { oneLine, shorten } from '../util/text.ts';

const MAX_NAME_LENGTH = 64;
const MAX_QUOTED_LENGTH = 4096;
const LINE_BREAK = /\r\n|[\n\r\v\f\u0085\u2028\u2029]/g;
const FORGED_START =
  /([\n\r\v\f\u0085\u2028\u2029][\t\p{Zs}\p{Cf}]*)(?=[[［][^\]］\n]{0,80}[\]］][\t\p{Zs}\p{Cf}]{0,20}[[［][^\]］\n]{0,80}[\]］][\t\p{Zs}\p{Cf}]{0,20}[:：])/gu;

/** A name with nothing in it that could end its brackets or its line, or hide. */
export function safeName(name: string): string {
  const visible = oneLine(name).replace(/[\p{Cf}\p{Cs}]/gu, '');
  return (
    shorten(
      visible
        .replace(/[[［]/g, '(')
        .replace(/[\]］]/g, ')')
        .trim(),
      MAX_NAME_LENGTH,
    ) || 'unnamed'
  );
}

function describeQuotation({ kind, author, text }: Quotation): string {
  const label = { reply: 'In reply to', quote: 'Quoting', forward: 'Forwarded from' }[kind];
  const quoted = text && `:\n> ${shorten(text, MAX_QUOTED_LENGTH).replace(LINE_BREAK, '\n> ')}`;
  return `(${label} ${safeName(author)}${quoted})`;
}

/** All the words that an input brings: what it quotes, its text, and what its attachments came to. */
export function bodyOf({ quotations = [], text, content }: MessageInput): string {
  const problems = (content?.problems ?? []).map((problem) => `(An attachment was not read: ${problem})`);
  return [...quotations.map(describeQuotation), text, ...(content?.texts ?? []), ...problems]
    .filter(Boolean)
    .join('\n');
}

/** `[time] [name]: text`. A later line that looks like such a start is escaped, so that nobody can speak as another. */
export function formatUserMessage(time: string, name: string, body: string): string {
  return `[${time}] [${safeName(name)}]: ${body.replace(FORGED_START, '$1\\')}`;
}
