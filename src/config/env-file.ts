import { parse } from 'dotenv';
import { encodingWarnings, readSource } from './source.ts';

interface EnvFile {
  readonly variables: Readonly<Record<string, string>>;
  readonly warnings: readonly string[];
}

const ASSIGNMENT = /^\s*(?:export\s+)?([\w.-]+)(?:\s*=|:\s)\s*(.*)$/;

/** What dotenv would pass over in silence, or read otherwise than a shell does. No value is ever quoted. */
function doubtsAbout(line: string, variables: EnvFile['variables']): string | undefined {
  const [, name, written = ''] = ASSIGNMENT.exec(line) ?? [];
  if (name === undefined) return 'this line was skipped. Write NAME=value, or start a comment with #.';
  if (/^["'`]/.test(written) && variables[name]?.[0] === written[0]) {
    return `the quotes of ${name} do not enclose its whole value, so they count as part of it. Close or remove them.`;
  }
  if (/^[“”‘’]/.test(written)) return `the curly quotes of ${name} count as part of its value. Use straight ones.`;
  if (/^[^\s"'`#][^#]*(?<!\s)#/.test(written))
    return `${name} ends at its #. Put the value in quotes to keep it whole.`;
  if (/^[^'#]*\$\{/.test(written)) return `${name} is taken as written: \${…} is expanded only in the config file.`;
  return undefined;
}

export function readEnvFile(file: string): EnvFile {
  const source = readSource(file);
  if (!source) return { variables: {}, warnings: [] };
  const variables = parse(source.text);
  const warnings = encodingWarnings(source);
  const lines = source.text.split('\n');
  for (let index = 0; index < lines.length; index++) {
    const line = lines[index] ?? '';
    if (/^\s*(#|$)/.test(line)) continue;
    const doubt = doubtsAbout(line, variables);
    if (doubt) warnings.push(`${file}:${index + 1}: ${doubt}`);
    // The further lines of a quoted value are not assignments.
    const quote = /^[^=]*=\s*(["'`])(?!.*\1)/.exec(line)?.[1];
    if (quote && !doubt)
      do index++;
      while (index < lines.length && !lines[index]?.includes(quote));
  }
  return { variables, warnings };
}
