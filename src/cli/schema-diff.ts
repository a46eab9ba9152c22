import { readSource } from '../config/source.ts';
import { type Compatibility, compatibilityOf, diffSchemas } from '../schema/diff.ts';
import { type JsonSchema, jsonSchemaOf } from '../schema/json-schema.ts';
import { markdownTable } from '../schema/markdown.ts';
import { findFormat } from '../schema/registry.ts';
import { UserError } from '../util/errors.ts';
import type { CommonOptions } from './options.ts';

const VERDICTS: Readonly<Record<Compatibility, string>> = {
  full: "Fully compatible: each side reads the other's records.",
  backward: 'Backward compatible: the new schema reads old records, but the old one may refuse new records.',
  forward: 'Forward compatible: the old schema reads new records, but the new one may refuse old records.',
  breaking: "Breaking: without a step, each side may refuse the other's records.",
};

/** `NAME`, `NAME@VERSION`, or the path of a JSON Schema file. */
function readSchema(reference: string): JsonSchema {
  const [, name, version] = /^([\w-]+)(?:@(\d+))?$/.exec(reference) ?? [];
  if (name !== undefined) {
    const format = findFormat(name);
    return jsonSchemaOf(format, Number(version ?? format.version));
  }
  const source = readSource(reference);
  if (!source)
    throw new UserError(`There is no file ${reference}. Give FORMAT, FORMAT@VERSION or a JSON Schema file.`, 2);
  try {
    const schema: JsonSchema = JSON.parse(source.text);
    // Comparing it with itself visits every part, so a malformed one is refused here, by name.
    if ((schema.type ?? schema.anyOf ?? schema.oneOf) && diffSchemas(schema, schema).length === 0) return schema;
  } catch {
    // Reported below.
  }
  throw new UserError(`${reference} is not a JSON Schema. \`conure schema export\` writes one.`, 2);
}

function lastTwoVersions(name: string): [string, string] {
  const { version } = findFormat(name);
  return [`${name}@${Math.max(1, version - 1)}`, `${name}@${version}`];
}

export function diffFormats(first: string, second: string | undefined, { json }: CommonOptions): void {
  const [from, to] = second === undefined ? lastTwoVersions(first) : [first, second];
  const changes = diffSchemas(readSchema(from), readSchema(to));
  const compatibility = compatibilityOf(changes);
  const rows = changes.map((change) => [`\`${change.path}\``, change.kind, change.detail, compatibilityOf([change])]);
  const table =
    rows.length > 0 ? markdownTable(['Field', 'Change', 'Detail', 'Compatibility'], rows) : 'No field differs.';
  const markdown = [`# ${from} to ${to}`, VERDICTS[compatibility], table].join('\n\n');
  console.log(json ? JSON.stringify({ from, to, compatibility, changes }, null, 2) : markdown);
}
