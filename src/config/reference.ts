import { alternatives, choicesOf, entriesOf, type JsonSchema, markedJsonSchema } from '../schema/json-schema.ts';
import { markdownTable } from '../schema/markdown.ts';
import { withCommas } from '../util/text.ts';
import { configSchema } from './config.ts';

const TYPE_NAMES: Readonly<Record<string, string>> = { string: 'text', object: 'map' };

const code = (value: unknown): string => `\`${typeof value === 'string' ? value : JSON.stringify(value)}\``;

function boundsOf(field: JsonSchema): string {
  const bounds = [
    ['from ', field.minimum, ''],
    ['above ', field.exclusiveMinimum, ''],
    ['up to ', field.maximum ?? field.maxItems, ''],
    ['up to ', field.maxLength, ' characters'],
  ];
  const given = bounds.filter(([, bound]) => typeof bound === 'number');
  return given.map(([before, bound, after]) => `, ${before}${withCommas(Number(bound))}${after}`).join('');
}

function typeOf(field: JsonSchema): string {
  const types = alternatives(field).map((option) => {
    const choices = choicesOf(option);
    if (choices) return choices.map(code).join(', ');
    if (field.secret || option.secret) return 'secret';
    if (field.path || option.path) return 'path';
    if (option.type === 'array') return `list of ${typeOf(option.items || {})}${boundsOf(option)}`;
    const type = String(option.type ?? 'anything');
    return option.format === 'uri' ? 'URL' : (TYPE_NAMES[type] ?? type) + boundsOf(option);
  });
  return [...new Set(types)].join(' or ');
}

function defaultOf({ default: fallback }: JsonSchema): string {
  return fallback === undefined || JSON.stringify(fallback) === '{}' ? '' : code(fallback);
}

/** Rows for what lies under `path`. `listed` holds the keys of the maps so far, so that a repeat is only pointed to. */
function rowsUnder(schema: JsonSchema, path: string, listed: Map<string, string[]>): string[][] {
  return alternatives(schema).flatMap((option) => {
    const inner = option.items || entriesOf(option);
    if (inner) return rowsUnder(inner, option.items ? `${path}[]` : `${path}.NAME`, listed);
    const fields = Object.entries(option.properties ?? {});
    const prints = fields.map((field) => JSON.stringify(field));
    const twin = [...listed].find(([, known]) => prints.length > 5 && prints.every((print) => known.includes(print)));
    if (twin) return [[code(`${path}.*`), '', '', `As in ${code(twin[0])}.`]];
    listed.set(path, prints);
    return fields.flatMap(([name, field]) => [
      [
        code(`${path}.${name}`),
        typeOf(field),
        option.required?.includes(name) ? 'required' : defaultOf(field),
        field.description ?? '',
      ],
      ...rowsUnder(field, `${path}.${name}`, listed),
    ]);
  });
}

/** A heading and a table for each config section, as Markdown. */
export function configReference(): string {
  const listed = new Map<string, string[]>();
  const sections = Object.entries(markedJsonSchema(configSchema).properties ?? {}).filter(
    ([name]) => name !== 'version',
  );
  const parts = sections.flatMap(([name, section]) => {
    const rows = new Map(rowsUnder(section, name, listed).map((row) => [row.join(), row]));
    return [
      `### ${name}`,
      section.description,
      markdownTable(['Key', 'Type', 'Default', 'Meaning'], [...rows.values()]),
    ];
  });
  return parts.filter(Boolean).join('\n\n');
}
