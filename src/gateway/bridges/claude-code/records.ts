import { fieldsOf, isRecord, parseJson } from '../../../util/json.ts';

// Claude Code's output and its transcripts are both JSON lines. They are read for what is needed, and no more strictly.

export type Fields = Record<string, unknown>;

export const stringOf = (value: unknown): string => (typeof value === 'string' ? value : '');

/** A line that is torn or no JSON has no fields. A byte-order mark or terminal codes around it do no harm. */
export function parseRecord(line: string): Fields {
  return fieldsOf(parseJson(line.slice(line.indexOf('{'), line.lastIndexOf('}') + 1)));
}

/** The content blocks of a message or of a tool's result. */
export function blocksOf(record: Fields): Fields[] {
  const content = fieldsOf(record.message).content ?? record.content;
  if (typeof content === 'string') return [{ type: 'text', text: content }];
  return Array.isArray(content) ? content.filter(isRecord) : [];
}

export function textsOf(record: Fields): string[] {
  return blocksOf(record).flatMap(({ type, text }) => (type === 'text' && stringOf(text).trim()) || []);
}
