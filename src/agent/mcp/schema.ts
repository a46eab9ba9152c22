import { fieldsOf } from '../../util/json.ts';
import { shorten } from '../../util/text.ts';
import type { JsonSchema } from '../tools/tool.ts';

// Servers may use all of JSON Schema. What every provider takes is: type, description, properties, required, items,
// an enum of strings, and anyOf below the root. Arguments are still checked against the server's own schema.

const TYPES = ['string', 'number', 'integer', 'boolean', 'array', 'object'];
/** Constraints that some provider refuses as keywords, and a model can use as words. */
const TOLD = [
  'default',
  'format',
  'pattern',
  'minimum',
  'maximum',
  'exclusiveMinimum',
  'exclusiveMaximum',
  'minItems',
  'maxItems',
];
const MAX_DEPTH = 10;
/** References can multiply a small schema without end. */
const MAX_NODES = 2000;
const MAX_DESCRIPTION = 1000;

interface Walk {
  root: JsonSchema;
  nodesLeft: number;
}

function asList(value: unknown): unknown[] {
  return Array.isArray(value) ? value : value === undefined ? [] : [value];
}

function lookUp(reference: string, root: JsonSchema): unknown {
  const [document, ...steps] = reference.split('/').map((step) => step.replaceAll('~1', '/').replaceAll('~0', '~'));
  return steps.reduce<unknown>((node, step) => Object(node)[step], document === '#' ? root : undefined);
}

function merge(first: JsonSchema, second: JsonSchema): JsonSchema {
  const properties = { ...fieldsOf(first.properties), ...fieldsOf(second.properties) };
  return { ...first, ...second, properties, required: [...asList(first.required), ...asList(second.required)] };
}

/** Folds `$ref` and `allOf` into one schema. A reference met inside itself stays an open object. */
function flatten(value: unknown, walk: Walk, open: readonly string[]): { schema: JsonSchema; open: readonly string[] } {
  const { $ref, allOf, ...own } = fieldsOf(value);
  const isCycle = typeof $ref === 'string' && open.includes($ref);
  if (isCycle || walk.nodesLeft-- <= 0) return { schema: { type: own.type ?? 'object' }, open };
  const inside = typeof $ref === 'string' ? [...open, $ref] : open;
  const referred = typeof $ref === 'string' ? [lookUp($ref, walk.root)] : [];
  const parts = [...referred, ...asList(allOf)].map((part) => flatten(part, walk, inside));
  const schema = [...parts.map((part) => part.schema), own].reduce(merge);
  return { schema, open: [...new Set([...inside, ...parts.flatMap((part) => part.open)])] };
}

function anyValue(): JsonSchema {
  const plain = ['string', 'number', 'boolean', 'object'].map((type) => ({ type }));
  return { anyOf: [...plain, { type: 'array', items: { anyOf: plain } }] };
}

function valuesOf(schema: JsonSchema): unknown[] {
  return 'const' in schema ? [schema.const] : asList(schema.enum).filter((value) => value !== null);
}

function typesOf(schema: JsonSchema): string[] {
  if (schema.type !== undefined) return TYPES.filter((type) => asList(schema.type).includes(type));
  if (Object.keys(fieldsOf(schema.properties)).length > 0) return ['object'];
  if (schema.items) return ['array'];
  return TYPES.filter((type) => valuesOf(schema).some((value) => typeof value === type));
}

function descriptionOf(schema: JsonSchema): string {
  const values = valuesOf(schema);
  const told = TOLD.filter((key) => schema[key] != null && Math.abs(Number(schema[key])) !== Number.MAX_SAFE_INTEGER);
  const notes = told.map((key) => `${key}: ${JSON.stringify(schema[key])}`);
  if (values.some((value) => typeof value !== 'string' || value === '')) notes.push(`one of ${JSON.stringify(values)}`);
  const own = typeof schema.description === 'string' ? shorten(schema.description, MAX_DESCRIPTION) : '';
  return `${own} ${notes.length > 0 ? `(${shorten(notes.join(', '), MAX_DESCRIPTION)})` : ''}`.trim().toWellFormed();
}

function shapeOf(type: string, schema: JsonSchema, inner: (value: unknown) => JsonSchema): JsonSchema {
  if (type === 'array') {
    const items = [...asList(schema.prefixItems), ...asList(schema.items)].filter((item) => item !== false);
    return { type, items: inner(items.length > 1 ? { anyOf: items } : items[0]) };
  }
  const fields = Object.entries(fieldsOf(schema.properties));
  if (type === 'object' && fields.length > 0) {
    const required = fields.map(([name]) => name).filter((name) => asList(schema.required).includes(name));
    const properties = Object.fromEntries(fields.map(([name, field]) => [name, inner(field)]));
    return { type, properties, ...(required.length > 0 && { required }) };
  }
  const words = valuesOf(schema).filter((value) => typeof value === 'string');
  return type === 'string' && words.length > 0 && !words.includes('') ? { type, enum: words } : { type };
}

function simplify(value: unknown, walk: Walk, outer: readonly string[], depth: number): JsonSchema {
  if (--walk.nodesLeft < 0 || depth > MAX_DEPTH)
    return { type: typesOf(fieldsOf(value)).find((type) => type !== 'array') ?? 'object' };
  const { schema, open } = flatten(value, walk, outer);
  const inner = (part: unknown): JsonSchema => simplify(part, walk, open, depth + 1);
  const { anyOf, oneOf, description: _, ...shared } = schema;
  const branches = [...asList(anyOf), ...asList(oneOf)].map(fieldsOf).filter((branch) => branch.type !== 'null');
  const choices =
    branches.length > 0
      ? branches.map((branch) =>
          inner({
            allOf: [
              { type: shared.type, properties: shared.properties, items: shared.items, required: shared.required },
              branch,
            ],
          }),
        )
      : typesOf(schema).map((type) => shapeOf(type, schema, inner));
  const description = descriptionOf(schema);
  return {
    ...(choices.length > 1 ? { anyOf: choices } : (choices[0] ?? anyValue())),
    ...(description && { description }),
  };
}

interface ObjectSchema extends JsonSchema {
  type: 'object';
  properties: Record<string, JsonSchema>;
  required?: string[];
}

/** Alternatives at the root become one object with the fields of all, requiring those that all require. */
function asOneObject(schema: JsonSchema): ObjectSchema {
  const objects = schema.anyOf ? asList(schema.anyOf).map((branch) => asOneObject(fieldsOf(branch))) : [schema];
  const variants = new Map<string, Map<string, JsonSchema>>();
  for (const [name, field] of objects.flatMap(({ properties }) => Object.entries(fieldsOf(properties)))) {
    variants.set(name, (variants.get(name) ?? new Map()).set(JSON.stringify(field), field));
  }
  const fields = [...variants].map(([name, forms]) => {
    const [first = {}, ...others] = forms.values();
    return [name, others.length > 0 ? { anyOf: [first, ...others] } : first] as const;
  });
  const required = [...variants.keys()].filter((name) => objects.every((one) => asList(one.required).includes(name)));
  return { type: 'object', properties: Object.fromEntries(fields), ...(required.length > 0 && { required }) };
}

/** A tool's input schema in a form that every provider accepts. */
export function portableSchema(root: JsonSchema): ObjectSchema {
  return asOneObject(simplify({ ...root, type: 'object' }, { root, nodesLeft: MAX_NODES }, ['#'], 0));
}
