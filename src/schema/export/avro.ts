import type { ColumnType, RecordType } from './columns.ts';

const PRIMITIVES = { string: 'string', json: 'string', integer: 'long', number: 'double', boolean: 'boolean' } as const;

function avroRecord({ name, doc, columns }: RecordType): object {
  const fields = columns.map((column) => ({
    name: column.name,
    doc: column.doc,
    ...(column.isOptional ? { type: ['null', avroType(column.type)], default: null } : { type: avroType(column.type) }),
  }));
  return { type: 'record', name, doc, fields };
}

function avroType(type: ColumnType): unknown {
  switch (type.kind) {
    case 'record':
      return avroRecord(type);
    case 'list':
      return { type: 'array', items: avroType(type.of) };
    case 'map':
      return { type: 'map', values: avroType(type.of) };
    case 'enum':
      return type.symbols.every((symbol) => /^[A-Za-z_]\w*$/.test(symbol))
        ? { type: 'enum', name: type.name, symbols: type.symbols }
        : 'string';
    default:
      return PRIMITIVES[type.kind];
  }
}

export function toAvro(record: RecordType): string {
  return `${JSON.stringify({ namespace: 'conure', ...avroRecord(record) }, null, 2)}\n`;
}
