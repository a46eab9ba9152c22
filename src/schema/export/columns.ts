import { alternatives, choicesOf, entriesOf, type JsonSchema } from '../json-schema.ts';
import { pascalCase } from './typescript.ts';

// The types that Avro and Protobuf have in common. Whatever neither can express travels as JSON text.

export type ColumnType =
  | { readonly kind: 'string' | 'integer' | 'number' | 'boolean' | 'json' }
  | { readonly kind: 'enum'; readonly name: string; readonly symbols: readonly string[] }
  | { readonly kind: 'list' | 'map'; readonly of: ColumnType }
  | RecordType;

export interface RecordType {
  readonly kind: 'record';
  readonly name: string;
  readonly doc?: string;
  readonly columns: readonly Column[];
}

export interface Column {
  readonly name: string;
  readonly doc?: string;
  readonly type: ColumnType;
  /** May be absent or null. */
  readonly isOptional: boolean;
}

function typeOf(schema: JsonSchema, name: string, isElement = false): ColumnType {
  const [only, ...others] = alternatives(schema).filter(({ type }) => isElement || type !== 'null');
  if (!only || others.length > 0) return { kind: 'json' };
  const { type } = only;
  if (only.properties) return toRecordType(name, only);
  if (type === 'array' || type === 'object') {
    if (isElement) return { kind: 'json' };
    return { kind: type === 'array' ? 'list' : 'map', of: typeOf(only.items || entriesOf(only) || {}, name, true) };
  }
  const choices = choicesOf(only);
  if (choices?.every(Number.isInteger)) return { kind: 'integer' };
  if (type === 'string' && choices) return { kind: 'enum', name, symbols: choices.map(String) };
  return { kind: type === 'string' || type === 'integer' || type === 'number' || type === 'boolean' ? type : 'json' };
}

/** Types inside a record are named for the way to them, so that no two share a name. */
export function toRecordType(formatName: string, schema: JsonSchema): RecordType {
  const name = pascalCase(formatName);
  const columns = Object.entries(schema.properties ?? {}).map(([key, field]): Column => {
    const type = typeOf(field, name + pascalCase(key));
    const isJson = ('of' in type ? type.of : type).kind === 'json';
    const doc = [field.description, isJson && 'As JSON text.'].filter(Boolean).join(' ') || undefined;
    const isOptional = !schema.required?.includes(key) || alternatives(field).some((option) => option.type === 'null');
    return { name: key, doc, type, isOptional };
  });
  return { kind: 'record', name, doc: schema.description, columns };
}
