import { alternatives, choicesOf, entriesOf, type JsonSchema } from '../json-schema.ts';

export function pascalCase(name: string): string {
  return name.replace(/(?:^|[\W_]+)(\w)/g, (_, letter: string) => letter.toUpperCase());
}

function comment({ description }: JsonSchema, indent: string): string {
  return description ? `${indent}/** ${description.replaceAll('*/', '*\\/')} */\n` : '';
}

function objectType(schema: JsonSchema, indent: string): string {
  const inner = `${indent}  `;
  const fields = Object.entries(schema.properties ?? {}).map(([name, field]) => {
    const key = /^[A-Za-z_]\w*$/.test(name) ? name : JSON.stringify(name);
    return `${comment(field, inner)}${inner}${key}${schema.required?.includes(name) ? '' : '?'}: ${typeOf(field, inner)};\n`;
  });
  if (fields.length > 0) return `{\n${fields.join('')}${indent}}`;
  return `Record<string, ${typeOf(entriesOf(schema) ?? {}, indent)}>`;
}

function typeOf(schema: JsonSchema, indent: string): string {
  const types = alternatives(schema).flatMap((option) => {
    const choices = choicesOf(option);
    if (choices) return choices.map((choice) => JSON.stringify(choice));
    if (option.type === 'object') return objectType(option, indent);
    if (option.type === 'array') return `Array<${typeOf(option.items || {}, indent)}>`;
    return option.type === 'integer' ? 'number' : String(option.type ?? 'unknown');
  });
  return [...new Set(types)].join(' | ');
}

export function toTypeScript(name: string, schema: JsonSchema): string {
  return `${comment(schema, '')}export type ${pascalCase(name)} = ${typeOf(schema, '')};\n`;
}
