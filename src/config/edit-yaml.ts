import { isMap, isNode, isScalar, type Pair, type ParsedNode, parseDocument, type YAMLMap } from 'yaml';
import { type KeyPath, nest } from './tree.ts';

// Edits made to the text itself, so that every other byte stays: printing a parsed document would move comments and
// change spacing. What is reached only through an alias is left alone, and the caller checks the result.

type Entry = Pair<ParsedNode, ParsedNode | null>;

interface Spot {
  /** The last map on the way, and the entry in it that the way leads through, if it has one. */
  readonly map?: YAMLMap.Parsed;
  readonly entry?: Entry;
  /** The keys below `entry`; with no entry, the keys below `map`. */
  readonly rest: KeyPath;
}

function locate(node: unknown, path: KeyPath): Spot {
  const [key, ...rest] = path;
  if (typeof key === 'number' && isNode(node) && 'items' in node) return locate(node.items[key], rest);
  if (!isMap(node)) return { rest: path };
  const map = node as YAMLMap.Parsed;
  const entry = map.items.find((item) => isScalar(item.key) && item.key.source === key);
  if (!entry) return { map, rest: path };
  return rest.length > 0 && entry.value && 'items' in entry.value ? locate(entry.value, rest) : { map, entry, rest };
}

const find = (text: string, path: KeyPath): Spot => locate(parseDocument(text).contents, path);
const splice = (text: string, start: number, end: number, put: string): string =>
  text.slice(0, start) + put + text.slice(end);
const lineStart = (text: string, offset: number): number => text.slice(0, offset).lastIndexOf('\n') + 1;

/** The end of an entry's last value, short of the comments that follow it. */
function endOf({ key, value }: Entry): number {
  const last = isMap(value) && !value.flow ? value.items.at(-1) : undefined;
  return last ? endOf(last as Entry) : (value ?? key).range[1];
}

function nextLineStart(text: string, offset: number): number {
  return text.indexOf('\n', offset - 1) + 1 || text.length;
}

function blockLines(path: KeyPath, value: unknown, indent: number): string {
  const keys = path.map((key, depth) => `${' '.repeat(indent + 2 * depth)}${key}:`);
  return `${keys.join('\n')} ${JSON.stringify(value)}\n`;
}

function insertLines(text: string, offset: number, lines: string): string {
  return splice(text, offset, offset, offset === 0 || text[offset - 1] === '\n' ? lines : `\n${lines}`);
}

/** Before the first key and the comment that belongs to it, but after a comment that heads the file. */
function topOf(text: string, map: YAMLMap.Parsed): number {
  const start = lineStart(text, map.range[0]);
  const gap = text.lastIndexOf('\n\n', start - 2);
  return gap >= 0 && /^(#.*\n)*$/.test(text.slice(gap + 2, start)) ? gap + 2 : start;
}

/** Sets a scalar, making the maps on the way. A new key goes last in its map; `version` goes first in the file. */
export function setValue(text: string, path: KeyPath, value: string | number | boolean): string {
  const { map, entry, rest } = find(text, path);
  if (!map) return insertLines(text, text.length, blockLines(path, value, 0));
  const indent = map.range[0] - lineStart(text, map.range[0]);
  if (entry) {
    if (!isScalar(entry.value)) return text;
    const [start, end] = entry.value.range;
    const inline = JSON.stringify(nest(rest, value));
    if (start < end) return splice(text, start, end, inline);
    const afterColon = text.indexOf(':', entry.key.range[1]) + 1;
    if (map.flow || rest.length === 0) return splice(text, afterColon, afterColon, ` ${inline}`);
    return insertLines(text, nextLineStart(text, afterColon), blockLines(rest, value, indent + 2));
  }
  const last = map.items.at(-1);
  if (map.flow || !last) {
    const pair = JSON.stringify(nest(rest, value)).slice(1, -1).replaceAll('":', '": ');
    return splice(text, map.range[0] + 1, map.range[0] + 1, last ? `${pair}, ` : pair);
  }
  if (path[0] === 'version') return insertLines(text, topOf(text, map), `${blockLines(rest, value, indent)}\n`);
  return insertLines(text, nextLineStart(text, endOf(last)), blockLines(rest, value, indent));
}

/** Turns a key's lines into comments, so that nothing written is lost. Inside `{ }` the key is cut out. */
export function commentOut(text: string, path: KeyPath): string {
  const { map, entry, rest } = find(text, path);
  if (!map || !entry || rest.length > 0) return text;
  const [start] = entry.key.range;
  const end = endOf(entry);
  if (map.flow) {
    const comma = /^\s*,[ ]*/.exec(text.slice(end))?.[0];
    if (comma) return splice(text, start, end + comma.length, '');
    return text.slice(0, start).replace(/,\s*$/, '') + text.slice(end);
  }
  const [first, ...others] = text.slice(start, nextLineStart(text, end)).split('\n');
  const margin = new RegExp(`^ {0,${start - lineStart(text, start)}}(?=.)`);
  const lines = [`# ${first}`, ...others.map((line) => line.replace(margin, '$&# '))];
  return splice(text, start, nextLineStart(text, end), lines.join('\n'));
}
