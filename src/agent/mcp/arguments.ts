import { CfWorkerJsonSchemaValidator } from '@modelcontextprotocol/client/validators/cf-worker';
import { UserError } from '../../util/errors.ts';
import { isRecord, withoutNulls } from '../../util/json.ts';
import { shorten } from '../../util/text.ts';
import type { JsonSchema, Tool } from '../tools/tool.ts';
import { argumentName } from './names.ts';
import { portableSchema } from './schema.ts';
import type { Arguments } from './server.ts';

/** A schema that cannot be used here, such as one with a remote reference, is left for its server to enforce. */
function problemWith(args: Arguments, schema: JsonSchema): string | undefined {
  try {
    return new CfWorkerJsonSchemaValidator({ shortcircuit: false }).getValidator(schema)(args).errorMessage;
  } catch {
    return undefined;
  }
}

/** What the model is told of a tool's arguments, and the way from what it writes to what the server takes. */
export function adaptArguments(tool: string, schema: JsonSchema): Pick<Tool<Arguments>, 'parameters' | 'parse'> {
  const { properties, required } = portableSchema(schema);
  const names = Object.keys(properties);
  const originals = new Map(names.map((name) => [argumentName(name), name]));
  // Most servers ignore a misspelt option, and `dry_run` for `dryRun` must not be ignored.
  const takesAnyName = names.length === 0 || Boolean(schema.additionalProperties ?? schema.patternProperties);
  const invalid = (problem: string): UserError =>
    new UserError(`Invalid arguments for ${tool}. ${shorten(problem, 1500)}`);
  return {
    parameters: {
      type: 'object',
      properties: Object.fromEntries(names.map((name) => [argumentName(name), properties[name]])),
      ...(required && { required: required.map(argumentName) }),
    },
    parse(value): Arguments {
      if (!isRecord(value)) throw invalid('They must be an object.');
      const given = Object.entries(value).map(([name, field]) => [originals.get(name) ?? name, field] as const);
      const unknown = given.map(([name]) => name).filter((name) => !takesAnyName && !names.includes(name));
      if (unknown.length > 0)
        throw invalid(`Unknown: ${unknown.join(', ')}. Known: ${[...originals.keys()].join(', ')}.`);
      if (!problemWith(Object.fromEntries(given), schema)) return Object.fromEntries(given);
      // Where the server takes no null, the model meant to leave the argument out.
      const present = withoutNulls(Object.fromEntries(given));
      const problem = problemWith(present, schema);
      if (problem) throw invalid(problem);
      return present;
    },
  };
}
