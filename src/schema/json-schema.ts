import { z } from 'zod';
import { type Format, versionAt } from './format.ts';

/** The part of JSON Schema 2020-12 that diffs and exports look into. Other keywords pass through. */
export interface JsonSchema {
  type?: string | string[];
  description?: string;
  properties?: Record<string, JsonSchema>;
  required?: string[];
  additionalProperties?: JsonSchema | boolean;
  items?: JsonSchema;
  anyOf?: JsonSchema[];
  oneOf?: JsonSchema[];
  enum?: unknown[];
  [keyword: string]: unknown;
}

/** What a schema accepts, with the `secret` and `path` marks of config fields. */
export function markedJsonSchema(schema: z.ZodType): JsonSchema {
  const exported = z.toJSONSchema(schema, {
    io: 'input',
    unrepresentable: 'any',
    override: ({ zodSchema, jsonSchema }) => {
      const { def } = zodSchema._zod;
      // zod leaves out the default of a field that is transformed, and bounds every integer by JavaScript's limits.
      if (def.type === 'default') jsonSchema.default = def.defaultValue;
      if (jsonSchema.maximum === Number.MAX_SAFE_INTEGER) delete jsonSchema.maximum;
      if (jsonSchema.minimum === Number.MIN_SAFE_INTEGER) delete jsonSchema.minimum;
    },
  });
  return JSON.parse(JSON.stringify(exported));
}

/** A copy in which `change` has been applied to every schema, innermost first. */
export function mapSchemas(schema: JsonSchema, change: (node: JsonSchema) => JsonSchema): JsonSchema {
  const visit = (node: unknown): unknown => {
    if (Array.isArray(node)) return node.map(visit);
    return typeof node === 'object' && node !== null ? mapSchemas(node as JsonSchema, change) : node;
  };
  const entries = Object.entries(schema).map(([keyword, value]) => {
    if (keyword === 'properties' || keyword === '$defs') {
      return [keyword, Object.fromEntries(Object.entries(value as object).map(([name, node]) => [name, visit(node)]))];
    }
    return [
      keyword,
      /^(items|prefixItems|additionalProperties|anyOf|oneOf|allOf)$/.test(keyword) ? visit(value) : value,
    ];
  });
  return change(Object.fromEntries(entries));
}

/** One version of a format, in standard keywords only. */
export function jsonSchemaOf(format: Format<unknown>, version: number): JsonSchema {
  const marked = markedJsonSchema(versionAt(format, version).schema);
  const { $schema, ...rest } = mapSchemas(marked, ({ secret: _secret, path: _path, ...node }) => node);
  return { $schema, title: `${format.name}@${version}`, ...rest };
}

/** The kinds of value that a schema admits, with unions flattened, each with at most one `type`. */
export function alternatives(schema: JsonSchema): JsonSchema[] {
  const options = schema.anyOf ?? schema.oneOf;
  if (options) return options.flatMap(alternatives);
  return Array.isArray(schema.type) ? schema.type.map((type) => ({ ...schema, type })) : [schema];
}

/** The only values that a schema admits, if it lists them. */
export function choicesOf(schema: JsonSchema): unknown[] | undefined {
  return 'const' in schema ? [schema.const] : schema.enum;
}

/** The schema of a map's values, for an object whose keys are free. */
export function entriesOf({ additionalProperties }: JsonSchema): JsonSchema | undefined {
  return typeof additionalProperties === 'object' ? additionalProperties : undefined;
}
