import { oneLine } from '../../util/text.ts';
import type { Column, ColumnType, RecordType } from './columns.ts';

/** Message name to field name to number. A field that is gone stays listed, so that its number is never used again. */
export type FieldNumbers = Readonly<Record<string, Readonly<Record<string, number>>>>;

// Choices travel as their text, so that a log's lines go in as they are and a new choice breaks no reader.
const SCALARS = {
  string: 'string',
  json: 'string',
  enum: 'string',
  integer: 'int64',
  number: 'double',
  boolean: 'bool',
} as const;

function recordsIn(type: ColumnType): RecordType[] {
  if (type.kind === 'record') return [type, ...type.columns.flatMap((column) => recordsIn(column.type))];
  return 'of' in type ? recordsIn(type.of) : [];
}

/** `known`, with the next free number for each new field of `root`. */
export function numberFields(known: FieldNumbers, root: RecordType): FieldNumbers {
  const messages = recordsIn(root).map(({ name, columns }) => {
    const numbers = { ...known[name] };
    for (const column of columns) numbers[column.name] ??= Math.max(0, ...Object.values(numbers)) + 1;
    return [name, numbers];
  });
  return { ...known, ...Object.fromEntries(messages) };
}

function protoType(type: ColumnType): string {
  if (type.kind === 'record') return type.name;
  if (!('of' in type)) return SCALARS[type.kind];
  return type.kind === 'list' ? `repeated ${protoType(type.of)}` : `map<string, ${protoType(type.of)}>`;
}

function fieldLines({ name, doc, type, isOptional }: Column, number: number | undefined): string[] {
  const notes = [doc, type.kind === 'enum' && `One of: ${type.symbols.join(', ')}.`].filter(Boolean).join(' ');
  const label = isOptional && !('of' in type) ? 'optional ' : '';
  return [...(notes ? [`  // ${oneLine(notes)}`] : []), `  ${label}${protoType(type)} ${name} = ${number};`];
}

export function toProtobuf(root: RecordType, known: FieldNumbers): string {
  const numbered = numberFields(known, root);
  const messages = recordsIn(root).map(({ name, doc, columns }) => {
    const numbers = numbered[name] ?? {};
    const retired = Object.keys(numbers).filter((field) => !columns.some((column) => column.name === field));
    return [
      ...(doc ? [`// ${oneLine(doc)}`] : []),
      `message ${name} {`,
      ...retired.map((field) => `  reserved ${numbers[field]}; // ${field}`),
      ...columns.flatMap((column) => fieldLines(column, numbers[column.name])),
      '}',
    ].join('\n');
  });
  return `${['syntax = "proto3";', 'package conure;', ...messages].join('\n\n')}\n`;
}
