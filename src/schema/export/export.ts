import { UserError } from '../../util/errors.ts';
import type { Format } from '../format.ts';
import { configFormat } from '../formats/config.ts';
import { jsonSchemaOf } from '../json-schema.ts';
import { PIPELINE_FORMATS } from '../registry.ts';
import { toAvro } from './avro.ts';
import { toRecordType } from './columns.ts';
import { forEditors } from './editor.ts';
import fieldNumbers from './field-numbers.json' with { type: 'json' };
import { toProtobuf } from './protobuf.ts';
import { toTypeScript } from './typescript.ts';

export type Language = 'json-schema' | 'typescript' | 'avro' | 'protobuf';

export function languagesOf(format: Format<unknown>): Language[] {
  return PIPELINE_FORMATS.includes(format)
    ? ['json-schema', 'typescript', 'avro', 'protobuf']
    : ['json-schema', 'typescript'];
}

export function exportFormat(format: Format<unknown>, language: Language, version = format.version): string {
  const languages = languagesOf(format);
  if (!languages.includes(language)) {
    throw new UserError(`${format.name} cannot be exported as ${language}. Choose one of: ${languages.join(', ')}.`, 2);
  }
  const schema = jsonSchemaOf(format, version);
  switch (language) {
    case 'json-schema':
      return `${JSON.stringify(format === configFormat ? forEditors(schema) : schema, null, 2)}\n`;
    case 'typescript':
      return toTypeScript(format.name, schema);
    case 'avro':
      return toAvro(toRecordType(format.name, schema));
    case 'protobuf':
      return toProtobuf(toRecordType(format.name, schema), fieldNumbers);
  }
}
