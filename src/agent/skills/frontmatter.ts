import { parse } from 'yaml';
import { UserError } from '../../util/errors.ts';

/**
 * A SKILL.md's header, cut into its top-level entries. Each is parsed alone and only when asked for, so that
 * a fault in one, such as a colon in the description, spoils no other.
 */
export interface Frontmatter {
  body: string;
  /** An entry that is prose. Whatever YAML would refuse or drop in it is kept as written. */
  text(key: string): string;
  /** An entry as YAML or JSON5, with every scalar a string. Throws a UserError when it is neither. */
  data(key: string): unknown;
}

const MAX_HEADER_LENGTH = 32_000;
const ENTRY = /^"?([A-Za-z][\w-]*)"?[ \t]*:(?!\/\/)(.*)$/s;
const OWN_KEY = /^(name|description|metadata|requires_\w+|user_invocable|disable_model_invocation)$/;

function parseYaml(source: string): unknown {
  return parse(source, { schema: 'failsafe', uniqueKeys: false, logLevel: 'error' });
}

function splitEntries(lines: readonly string[]): Map<string, string> {
  const entries = new Map<string, string>();
  const margin = /^ */.exec(lines.find((line) => /^\s*[^\s#]/.test(line)) ?? '')?.[0] ?? '';
  let key = '';
  let openBraces = 0;
  for (const written of lines) {
    const line = (written.startsWith(margin) ? written.slice(margin.length) : written).replace(
      /^[ \t\u00a0]+/,
      (indent) => indent.replaceAll('\t', '  ').replaceAll('\u00a0', ' '),
    );
    if (line.startsWith('#')) continue;
    const [, name, value = ''] = ENTRY.exec(line) ?? [];
    const next = name?.replaceAll('-', '_').toLowerCase();
    // JSON needs no indentation, so a key between its braces is usually not one of the header's.
    const begins = next !== undefined && (openBraces <= 0 || OWN_KEY.test(next));
    if (begins) [key, openBraces] = [next, 0];
    if (key === 'metadata') openBraces += line.split('{').length - line.split('}').length;
    entries.set(key, begins ? value.trimStart() : `${entries.get(key) ?? ''}\n${line}`);
  }
  return entries;
}

/** Reads a value that begins as JSON5 does. YAML reads the rest of JSON5, once it has no comments and roomy colons. */
export function parseFlow(source: string): unknown {
  const tokens = /("(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')|(?<!:)\/\/.*|\/\*[^*]*\*\/|(:)(?!\/\/)/g;
  return parseYaml(source.replace(tokens, (_, quoted?: string, colon?: string) => quoted ?? (colon ? ': ' : '')));
}

function parseValue(source: string): unknown {
  if (/^\s*\{/.test(source)) return parseFlow(source.trim());
  const parsed = parseYaml(`value: ${source.replaceAll('\n', '\n ')}\n`);
  return (parsed as { value: unknown }).value;
}

export function splitFrontmatter(text: string): Frontmatter {
  const lines = text.trimStart().split('\n');
  if (lines[0]?.trim() !== '---') {
    throw new UserError('it has no header; begin it with a line of ---, then name: and description:, then --- again');
  }
  const end = lines.findIndex((line, index) => index > 0 && /^(---|\.\.\.)\s*$/.test(line));
  if (end < 0) throw new UserError('its header never ends; add a line of --- after it');
  const header = lines.slice(1, end);
  if (header.join('\n').length > MAX_HEADER_LENGTH) {
    throw new UserError(`its header is over ${MAX_HEADER_LENGTH} characters; move text below the second ---`);
  }
  const entries = splitEntries(header);

  function data(key: string): unknown {
    const source = entries.get(key);
    try {
      return source === undefined ? undefined : parseValue(source);
    } catch {
      throw new UserError(`${key} in its header is not valid YAML; check its brackets, quotes and indentation`);
    }
  }

  function prose(key: string): string {
    const source = entries.get(key)?.trim() ?? '';
    if (!/^["'|>]/.test(source)) return source;
    // The usual case needs no parser, which counts with hundreds of skills.
    if (/^("[^"\\]*"|'[^']*')$/.test(source)) return source.slice(1, -1).trim();
    try {
      return String(data(key)).trim();
    } catch {
      return source
        .replace(/^[|>][-+\d]*\s/, '')
        .replace(/^(["'])(.*)\1$/s, '$2')
        .trim();
    }
  }

  return {
    body: lines
      .slice(end + 1)
      .join('\n')
      .trim(),
    text: prose,
    data,
  };
}
