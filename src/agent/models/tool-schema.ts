import { isRecord } from '../../util/json.ts';
import type { JsonSchema, ToolSpec } from '../tools/tool.ts';

/**
 * A tool with nothing but its spec, and a plain object at the root of its schema: Anthropic and OpenAI refuse
 * alternatives there. Their properties are merged; the tool still checks its arguments against the real schema.
 */
export function portableTool({ name, description, parameters }: ToolSpec): ToolSpec {
  const { anyOf, oneOf, allOf, $schema: _, ...root } = parameters;
  const parts: JsonSchema[] = [anyOf, oneOf, allOf, root].flat().filter(isRecord);
  const properties = Object.assign({}, ...parts.map((part) => part.properties));
  return { name, description, parameters: { ...root, type: 'object', properties } };
}
