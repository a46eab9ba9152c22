import { isRecord } from '../util/json.ts';

/** Where a value sits in the config: map keys and list positions. */
export type KeyPath = readonly (string | number)[];

/** Plain data read from a file. A key that was written with nothing after it holds `undefined`. */
export type Tree = Record<string, unknown>;

/** Something to tell the user about one key. Its text never holds the key's value. */
export interface Remark {
  readonly path: KeyPath;
  readonly text: string;
}

export function formatPath(path: KeyPath): string {
  return path.map((key, index) => (typeof key === 'number' ? `[${key}]` : index === 0 ? key : `.${key}`)).join('');
}

export function valueAt(tree: unknown, path: KeyPath): unknown {
  return path.reduce((node, key) => (isRecord(node) && Object.hasOwn(node, key) ? node[key] : undefined), tree);
}

export function hasKey(tree: unknown, path: KeyPath): boolean {
  const parent = valueAt(tree, path.slice(0, -1));
  return isRecord(parent) && Object.hasOwn(parent, String(path.at(-1)));
}

/** `value` inside one map for each key of `path`. */
export function nest(path: KeyPath, value: unknown): unknown {
  return path.reduceRight((inner, key) => ({ [key]: inner }), value);
}

export function without(tree: Tree, [key = '', ...rest]: KeyPath): Tree {
  const { [key]: child, ...others } = tree;
  if (rest.length === 0) return others;
  return isRecord(child) ? { ...tree, [key]: without(child, rest) } : tree;
}

/**
 * Maps merge; lists, scalars and null replace. A heading with nothing under it leaves the map below alone, so that
 * commenting out its last line cannot wipe an allowlist or a budget.
 */
export function merge(base: unknown, top: unknown): unknown {
  if (!isRecord(base)) return top;
  if (!isRecord(top)) return top === undefined ? base : top;
  const merged = Object.entries(top).map(([key, value]) => [key, merge(valueAt(base, [key]), value)]);
  return { ...base, ...Object.fromEntries(merged) };
}

export function deepFreeze<T>(value: T): T {
  const isPlain = Array.isArray(value) || (isRecord(value) && Object.getPrototypeOf(value) === Object.prototype);
  if (isPlain) for (const child of Object.values(Object.freeze(value))) deepFreeze(child);
  return value;
}
