import { homedir } from 'node:os';
import { resolve } from 'node:path';
import { z } from 'zod';
import { isRecord } from '../util/json.ts';
import type { Environment } from './config.ts';
import { nearest } from './nearest.ts';
import { isSecretName, secretsInside } from './secrets.ts';
import { type KeyPath, type Remark, type Tree, valueAt } from './tree.ts';
import { expand } from './variables.ts';

// One walk over the written values and their schema, ahead of validation. It expands variables, turns text into the
// number, boolean or list that a field asks for, drops blanks, resolves paths and collects secrets. A value that it
// cannot convert is passed on as it is, for the schema to refuse.

type Schema = z.core.$ZodType;
type Definition = z.core.$ZodTypes['_zod']['def'];

export type Finding =
  | { readonly kind: 'secret'; readonly value: string }
  | (Remark & { readonly kind: 'unknown-key' | 'malformed' })
  /** `absent`: the key is left out. `hole`: a list entry or a part of a value is missing. */
  | { readonly kind: 'unset'; readonly path: KeyPath; readonly name: string; readonly effect: UnsetEffect };

type UnsetEffect = 'absent' | 'absent-secret' | 'blank' | 'hole';

interface Walk {
  readonly env: Environment;
  readonly dir: string;
  readonly findings: Finding[];
  /** Under a `z.preprocess`, which may accept keys that the schema behind it does not name. */
  readonly isOpen?: boolean;
  /** Inside a list that came from a variable, whose text is not expanded again. */
  readonly isExpanded?: boolean;
}

/** A schema with its wrappers taken off, and what they said. */
interface Field {
  readonly def: Definition;
  readonly isSecret: boolean;
  readonly isPath: boolean;
  readonly isOpen: boolean;
  readonly fallback?: { readonly type: 'default' | 'prefault'; readonly defaultValue: unknown };
}

const ANYTHING = z.unknown();

function unwrap(schema: Schema): Field {
  const { def } = (schema as z.core.$ZodTypes)._zod;
  const isOpen = def.type === 'pipe' && def.in._zod.def.type === 'transform';
  let inner: Field = { def, isSecret: false, isPath: false, isOpen };
  if (def.type === 'pipe') inner = unwrap(isOpen ? def.out : def.in);
  else if (def.type === 'lazy') inner = unwrap(def.getter());
  else if ('innerType' in def) inner = unwrap(def.innerType);
  const marks = z.globalRegistry.get(schema);
  return {
    def: inner.def,
    isSecret: inner.isSecret || marks?.secret === true,
    isPath: inner.isPath || marks?.path === true,
    isOpen: inner.isOpen || isOpen,
    fallback: def.type === 'default' || def.type === 'prefault' ? def : inner.fallback,
  };
}

/** Leading zeros (octal to some readers), commas and integers too long to be exact are left as text. */
function toNumber(text: string): number | undefined {
  if (!/^[+-]?((0|[1-9]\d*(_\d+)*)(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i.test(text)) return undefined;
  const number = Number(text.replaceAll('_', ''));
  return Math.abs(number) <= Number.MAX_SAFE_INTEGER ? number : undefined;
}

export function toBoolean(text: string): boolean | undefined {
  if (/^(true|yes|on|y|1)$/i.test(text)) return true;
  return /^(false|no|off|n|0)$/i.test(text) ? false : undefined;
}

/** A variable's text as a list: `a, b` or `["a", "b"]`. It is not parsed as JSON, which would round long ids. */
function toList(text: string): string[] {
  const items = text.replace(/^\[(.*)\]$/s, '$1').match(/\s*("[^"]*"|'[^']*'|[^,]+)/g) ?? [];
  return items.map((item) => item.trim().replace(/^(["'])(.*)\1$/s, '$2')).filter(Boolean);
}

function toChoice(text: string, choices: readonly unknown[]): unknown {
  const readings = [text, text.toLowerCase(), toNumber(text), toBoolean(text)];
  return readings.find((reading) => reading !== undefined && choices.includes(reading));
}

function convert({ def, isPath, isSecret }: Field, value: unknown, walk: Walk): unknown {
  const text = String(value).trim();
  if (isPath)
    return resolve(
      walk.dir,
      text.replace(/^~(?=$|[/\\])/, () => walk.env.HOME || homedir()),
    );
  if (def.type === 'string') return isSecret ? text : String(value);
  if (def.type === 'number') return toNumber(text) ?? value;
  if (def.type === 'boolean') return toBoolean(text) ?? value;
  if (def.type === 'enum') return toChoice(text, Object.values(def.entries)) ?? value;
  if (def.type === 'literal') return toChoice(text, def.values) ?? value;
  return value;
}

/** `slot` says what holds the value: a blank is no value for a key, but may be meant in a list or a free map. */
type Slot = 'key' | 'item' | 'entry';

function prepareScalar(field: Field, written: unknown, path: KeyPath, slot: Slot, walk: Walk): unknown {
  const { findings, env } = walk;
  const expansion = typeof written === 'string' && !walk.isExpanded ? expand(written, env) : undefined;
  const value = expansion?.text ?? written;
  const text = String(value).trim();
  const keep = (secret: string): number => findings.push({ kind: 'secret', value: secret });
  if (field.isSecret || (slot === 'entry' && isSecretName(String(path.at(-1))))) keep(text);
  secretsInside(text).forEach(keep);
  for (const name of expansion?.names ?? []) if (isSecretName(name)) keep(env[name] ?? '');

  if (expansion?.isMalformed) {
    findings.push({ kind: 'malformed', path, text: 'write ${NAME} or ${NAME:-default}, or $${ for a plain ${.' });
  }
  const absence = field.isSecret ? 'absent-secret' : 'absent';
  const isFreeText = slot === 'entry' && field.def.type === 'string';
  const effect = isFreeText ? 'blank' : slot === 'key' && text === '' ? absence : 'hole';
  for (const name of expansion?.unset ?? []) findings.push({ kind: 'unset', path, name, effect });

  const isFromVariable = Boolean(expansion?.names.length);
  if (text === '') return slot === 'key' || (slot === 'item' && isFromVariable) ? undefined : value;
  if (field.def.type !== 'array' || !isFromVariable) return convert(field, value, walk);
  return prepareList(field, toList(text), path, { ...walk, isExpanded: true });
}

function prepareList({ def, isSecret }: Field, items: readonly unknown[], path: KeyPath, walk: Walk): unknown[] {
  const prepared = items.flatMap((item, index) => {
    const schema = def.type === 'array' ? def.element : def.type === 'tuple' ? (def.items[index] ?? def.rest) : null;
    const value = prepareValue(schema ?? ANYTHING, item, [...path, index], 'item', walk);
    return value === undefined && typeof item === 'string' ? [] : [value];
  });
  prepared.forEach((item, index) => {
    const before = String(prepared[index - 1]);
    const followsSecretFlag = /^--[\w-]+$/.test(before) && isSecretName(before) && !String(item).startsWith('-');
    if (typeof item === 'string' && (isSecret || followsSecretFlag))
      walk.findings.push({ kind: 'secret', value: item });
  });
  return prepared;
}

function unknownKey(key: string, value: unknown, shape: z.core.$ZodShape, path: KeyPath): Finding[] {
  // In `{token:abc}` the value is part of the key, and must not be shown.
  const [name = '', rest] = key.split(/[:=]/);
  if (rest !== undefined) return [{ kind: 'malformed', path, text: `write a colon and a space after ${name}.` }];
  const known = Object.keys(shape);
  const guess = nearest(key, known);
  const holders = known.filter((other) => {
    const { def } = unwrap(shape[other] ?? ANYTHING);
    return def.type === 'object' && Object.hasOwn(def.shape, key);
  });
  let advice = `The keys here are: ${known.join(', ')}.`;
  if (guess) advice = `Did you mean ${guess}?`;
  else if (holders.length > 0) advice = `Indent it under ${holders.join(' or ')}.`;
  const finding: Finding = { kind: 'unknown-key', path: [...path, key], text: `unknown key. ${advice}` };
  // A secret under a misspelt key is still a secret.
  const isSecret =
    guess && unwrap(shape[guess] ?? ANYTHING).isSecret && typeof value === 'string' && !value.includes('${');
  return isSecret ? [finding, { kind: 'secret', value }] : [finding];
}

function prepareMap({ def, isSecret }: Field, written: Tree, path: KeyPath, walk: Walk): Tree {
  const shape = def.type === 'object' ? def.shape : {};
  let others: Schema | undefined = def.type === 'record' ? def.valueType : ANYTHING;
  if (def.type === 'object' && !walk.isOpen)
    others = def.catchall?._zod.def.type === 'never' ? undefined : def.catchall;
  const prepared = new Map<string, unknown>();
  for (const key of new Set([...Object.keys(written), ...Object.keys(shape)])) {
    const own = Object.hasOwn(shape, key) ? shape[key] : undefined;
    const schema = own ?? others;
    if (!schema) {
      walk.findings.push(...unknownKey(key, written[key], shape, path));
      continue;
    }
    let value = valueAt(written, [key]);
    if (!own && value === undefined && unwrap(schema).def.type === 'object') value = {};
    value = prepareValue(schema, value, [...path, key], own ? 'key' : 'entry', walk);
    if (isSecret && typeof value === 'string') walk.findings.push({ kind: 'secret', value });
    if (value !== undefined) prepared.set(key, value);
  }
  return Object.fromEntries(prepared);
}

/** Prepares the value for each alternative in turn, and takes the first that fits, or else the one that fits best. */
function prepareUnion(
  field: Field,
  options: readonly Schema[],
  run: (field: Field, walk: Walk) => unknown,
  walk: Walk,
): unknown {
  const attempts = options.map((option) => {
    const inner = unwrap(option);
    const findings: Finding[] = [];
    const marked = { ...inner, isSecret: inner.isSecret || field.isSecret, isPath: inner.isPath || field.isPath };
    const value = run(marked, { ...walk, findings });
    const issues = z.safeParse(option, value).error?.issues ?? [];
    // The wrong kind of value, or the wrong tag, rules an alternative out; a slip inside it does not.
    const weights = issues.map(({ code, path }) => (path.length === 0 || code === 'invalid_value' ? 100 : 1));
    const strays = findings.filter(({ kind }) => kind === 'unknown-key').length;
    return { value, findings, misfit: weights.reduce((sum, weight) => sum + weight, strays) };
  });
  const [best] = attempts.sort((a, b) => a.misfit - b.misfit);
  walk.findings.push(...(best?.findings ?? []));
  return best?.value;
}

function prepareField(field: Field, written: unknown, path: KeyPath, slot: Slot, outer: Walk): unknown {
  const walk = field.isOpen ? { ...outer, isOpen: true } : outer;
  if (written === undefined || written === null) return undefined;
  if (field.def.type === 'union') {
    return prepareUnion(
      field,
      field.def.options,
      (option, trial) => prepareField(option, written, path, slot, trial),
      walk,
    );
  }
  if (Array.isArray(written)) return prepareList(field, written, path, walk);
  return isRecord(written) ? prepareMap(field, written, path, walk) : prepareScalar(field, written, path, slot, walk);
}

function prepareValue(schema: Schema, written: unknown, path: KeyPath, slot: Slot, walk: Walk): unknown {
  const field = unwrap(schema);
  const value = prepareField(field, written, path, slot, walk);
  if (value !== undefined || !field.fallback) return value;
  // Defaults may hold paths too. Any other default is left to the schema, as it may have the output's type.
  const { def, isPath, fallback } = field;
  const mayHoldPaths = fallback.type === 'prefault' || isPath || (def.type === 'array' && unwrap(def.element).isPath);
  return mayHoldPaths
    ? prepareField(field, fallback.defaultValue, path, slot, { ...walk, isExpanded: true })
    : undefined;
}

/** Readies written settings for `schema`. Relative paths start at `dir`. */
export function prepare(
  schema: Schema,
  written: Tree,
  env: Environment,
  dir: string,
): { value: unknown; findings: Finding[] } {
  const findings: Finding[] = [];
  return { value: prepareValue(schema, written, [], 'key', { env, dir, findings }), findings };
}
