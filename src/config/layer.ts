import {
  type Document,
  type ErrorCode,
  isAlias,
  isMap,
  isScalar,
  isSeq,
  LineCounter,
  type Node,
  parseDocument,
  type Scalar,
  type YAMLMap,
} from 'yaml';
import { UserError } from '../util/errors.ts';
import { isRecord } from '../util/json.ts';
import { formatPath, type KeyPath, type Tree } from './tree.ts';

/** Settings from one origin, which are merged over those of the layers before it. */
export interface Layer {
  readonly data: Tree;
  /** Formatted key path to where it was written: `file:line`, or a variable's name. */
  readonly places: ReadonlyMap<string, string>;
}

const MAX_VALUES = 100_000;
const MAX_DEPTH = 32;

const QUOTE_IT = 'Put a value in quotes when it starts with a sign or holds ": ", and "${VAR}" inside [ ] or { }.';

/** The parser's own messages may quote the file, and with it a secret, so they are not shown. */
const SYNTAX_ADVICE: Partial<Record<ErrorCode, string>> = {
  TAB_AS_INDENT: 'a tab indents this line. Use spaces.',
  MULTIPLE_DOCS: 'a second document starts here. Remove the --- line.',
  BAD_DQ_ESCAPE: 'a backslash in double quotes starts an escape. Use single quotes, as for a Windows path.',
  BAD_INDENT: 'the indentation is off, or a bracket is not closed. Line this up with the keys beside it.',
  BAD_SCALAR_START: 'a value that starts with @, % or ` needs quotes around it.',
  MULTILINE_IMPLICIT_KEY: 'expected "key: value". Check for a missing colon, or a missing space after it.',
  BLOCK_AS_IMPLICIT_KEY: `the next line is indented too far, or this one has two colons. ${QUOTE_IT}`,
  MISSING_CHAR: `a closing quote, bracket, comma or colon is missing here or above. ${QUOTE_IT}`,
  TAG_RESOLVE_FAILED: 'a value that starts with ! needs quotes around it.',
};

/** What copying from a web page or a chat leaves behind. */
function pasteAdvice(line: string): string | undefined {
  if (line.startsWith('```')) return 'this is a Markdown code fence. Remove it, and the one at the end.';
  return line.includes('\u00a0') ? 'this line has a no-break space. Use ordinary spaces.' : undefined;
}

/** Keeps the spelling of a value that would lose it, such as a 19-digit id, `007` or `3.10`. The schema types it later. */
function scalarValue({ value, source }: Scalar): unknown {
  if (value === null) return source === '' ? undefined : null;
  const isExact = String(value) === source && !(typeof value === 'number' && Math.abs(value) > Number.MAX_SAFE_INTEGER);
  return typeof value === 'string' || isExact ? value : source;
}

/** Turns a document into plain data, noting each key's line and bounding what aliases expand to. */
class Reader {
  readonly places = new Map<string, string>();
  private readonly anchors = new Map<unknown, Node | undefined>();
  private count = 0;

  constructor(
    private readonly document: Document,
    private readonly placeAt: (offset: number) => string,
  ) {}

  read(node: unknown, path: KeyPath, depth: number): unknown {
    if (++this.count > MAX_VALUES || depth > MAX_DEPTH) {
      this.refuse(node, `with aliases expanded, the limit is 100,000 values and ${MAX_DEPTH} levels. Use fewer.`);
    }
    if (isScalar(node)) return scalarValue(node);
    if (isMap(node)) return this.readMap(node, path, depth + 1);
    if (isSeq(node)) return node.items.map((item, index) => this.readAt(item, item, [...path, index], depth + 1));
    if (!isAlias(node)) return undefined;
    if (!this.anchors.has(node)) this.anchors.set(node, node.resolve(this.document));
    const target = this.anchors.get(node) ?? this.refuse(node, 'a value that starts with * needs quotes or an anchor.');
    return this.read(target, path, depth + 1);
  }

  private readAt(marker: unknown, node: unknown, path: KeyPath, depth: number): unknown {
    this.places.set(formatPath(path), this.placeOf(marker));
    return this.read(node, path, depth);
  }

  private readMap(map: YAMLMap, path: KeyPath, depth: number): Tree {
    const own = new Map<string, unknown>();
    let inherited: Tree = {};
    for (const { key, value } of map.items) {
      if (!isScalar(key)) this.refuse(key, `expected a plain key. ${QUOTE_IT}`);
      const name = key.source ?? '';
      if (name === '__proto__') this.refuse(key, '__proto__ cannot be a key. Choose another name.');
      if (/^[^\S ]/.test(name)) this.refuse(key, 'a no-break space indents this line. Use ordinary spaces.');
      if (own.has(name)) this.refuse(key, `${formatPath([...path, name])} is written twice. Keep one of them.`);
      if (name !== '<<') own.set(name, this.readAt(key, value, [...path, name], depth));
      else {
        for (const parent of [this.read(value, path, depth)].flat()) {
          inherited = {
            ...(isRecord(parent) ? parent : this.refuse(key, '<< takes the alias of a map.')),
            ...inherited,
          };
        }
      }
    }
    return { ...inherited, ...Object.fromEntries(own) };
  }

  private placeOf(node: unknown): string {
    return this.placeAt((node as Node | null)?.range?.[0] ?? 0);
  }

  private refuse(node: unknown, reason: string): never {
    throw new UserError(`${this.placeOf(node)}: ${reason}`, 2);
  }
}

/** Reads YAML, and so JSON. Throws a UserError with the line of a syntax error. */
export function parseLayer(file: string, text: string): Layer {
  const lineCounter = new LineCounter();
  const document = parseDocument(text, { lineCounter, prettyErrors: false, uniqueKeys: false, version: '1.2' });
  const placeAt = (offset: number): string => `${file}:${Math.max(1, lineCounter.linePos(offset).line)}`;
  // Later syntax errors mostly follow from the first.
  const fault = document.errors[0] ?? document.warnings.find(({ code }) => code === 'TAG_RESOLVE_FAILED');
  if (fault) {
    const line = text.split('\n')[lineCounter.linePos(fault.pos[0]).line - 1] ?? '';
    const advice =
      pasteAdvice(line) ?? SYNTAX_ADVICE[fault.code] ?? `check the indentation, quotes and brackets. ${QUOTE_IT}`;
    throw new UserError(`${placeAt(fault.pos[0])}: not valid YAML: ${advice}`, 2);
  }
  const reader = new Reader(document, placeAt);
  const data = reader.read(document.contents, [], 0) ?? {};
  if (!isRecord(data))
    throw new UserError(`${placeAt(0)}: expected lines of "key: value", starting with "version: 2".`, 2);
  return { data, places: reader.places };
}

/** Where `path` was last set, or else the nearest map around it. */
export function placeOf(layers: readonly Layer[], path: KeyPath): string | undefined {
  const key = formatPath(path);
  const place = layers.findLast(({ places }) => places.has(key))?.places.get(key);
  return place ?? (path.length > 1 ? placeOf(layers, path.slice(0, -1)) : undefined);
}
