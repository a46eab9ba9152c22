import { type JsonSchema, mapSchemas } from '../json-schema.ts';

function asWritten(node: JsonSchema): JsonSchema {
  // A heading may have nothing under it.
  if (node.type === 'object') return { ...node, type: ['object', 'null'] };
  if (node.type === undefined) return node;
  const { description, default: fallback, ...strict } = node;
  const spellings: JsonSchema[] = [];
  if (node.type === 'boolean') spellings.push({ enum: ['yes', 'no', 'on', 'off'] });
  return { description, default: fallback, anyOf: [strict, ...spellings, { $ref: '#/$defs/variableOrBlank' }] };
}

/** The config's schema for editors, which see the file before variables are expanded and blanks are dropped. */
export function forEditors(schema: JsonSchema): JsonSchema {
  // With a variable in a tag, several alternatives may fit.
  const lenient = mapSchemas(schema, ({ oneOf, ...node }) => asWritten(oneOf ? { ...node, anyOf: oneOf } : node));
  const variableOrBlank = { type: ['string', 'null'], pattern: '^$|\\$\\{[A-Za-z_]' };
  return { ...lenient, $defs: { ...(lenient.$defs as object), variableOrBlank } };
}
