import { chmodSync } from 'node:fs';
import { parse } from 'dotenv';
import { readSource } from '../config/source.ts';
import { encodeText } from '../util/decode.ts';
import { UserError } from '../util/errors.ts';
import { resolveLinks, writeAtomically } from '../util/files.ts';

/** The plainest spelling that reads back as `value`. */
function assignment(name: string, value: string): string {
  const quotes = /^[\w@%+=:,./-]*$/.test(value) ? [''] : ["'", '"', '`'];
  const lines = quotes.map((quote) => `${name}=${quote}${value}${quote}\n`);
  const line = lines.find((text) => JSON.stringify(parse(text)) === JSON.stringify({ [name]: value }));
  if (!line) throw new UserError(`The value of ${name} cannot be written to .env. Set it in the environment.`, 2);
  return line;
}

/** Adds lines to a `.env`, in its encoding, and leaves it readable by its owner only. A new one starts with `opening`. */
export async function addToEnvFile(file: string, variables: Record<string, string>, opening = ''): Promise<void> {
  const source = readSource(file);
  const before = source ? source.text.replace(/[^\n]$/, '$&\n') : opening;
  const text = before + Object.entries(variables).reduce((lines, [name, value]) => lines + assignment(name, value), '');
  if (source) chmodSync(file, 0o600);
  await writeAtomically(resolveLinks(file), source ? encodeText(text, source) : text, 0o600);
}
