import { isDeepStrictEqual } from 'node:util';
import { alternatives, choicesOf, entriesOf, type JsonSchema } from './json-schema.ts';

export interface Change {
  readonly path: string;
  readonly kind: 'added' | 'removed' | 'changed';
  readonly detail: string;
  /** Whether the new schema still reads every old record. */
  readonly backward: boolean;
  /** Whether the old schema reads every new record. */
  readonly forward: boolean;
}

export type Compatibility = 'full' | 'backward' | 'forward' | 'breaking';

type Effect = Pick<Change, 'backward' | 'forward'>;

const HARMLESS: Effect = { backward: true, forward: true };
const WIDER: Effect = { backward: true, forward: false };
const NARROWER: Effect = { backward: false, forward: true };
const BREAKING: Effect = { backward: false, forward: false };

const LOWER_BOUNDS = ['minimum', 'exclusiveMinimum', 'minLength', 'minItems'];
const UPPER_BOUNDS = ['maximum', 'exclusiveMaximum', 'maxLength', 'maxItems'];
/** Constraints that are compared as wholes: any other value may admit quite different records. */
const OPAQUE = ['format', 'pattern', 'multipleOf', 'prefixItems', 'allOf', 'not', '$ref', '$defs'];

const show = (value: unknown): string => (value === undefined ? 'none' : JSON.stringify(value));
const changed = (path: string, detail: string, effect: Effect): Change => ({
  path,
  kind: 'changed',
  detail,
  ...effect,
});
const child = (path: string, name: string): string => (path ? `${path}.${name}` : name);

function compareChoices(before: JsonSchema, after: JsonSchema, path: string): Change[] {
  const [old, now] = [choicesOf(before), choicesOf(after)];
  if (!old) return now ? [changed(path, `now only ${now.map(show).join(', ')}`, NARROWER)] : [];
  if (!now) return [changed(path, 'no longer limited to listed values', WIDER)];
  return [
    ...now.filter((value) => !old.includes(value)).map((value) => changed(path, `admits ${show(value)}`, WIDER)),
    ...old.filter((value) => !now.includes(value)).map((value) => changed(path, `refuses ${show(value)}`, NARROWER)),
  ];
}

function compareConstraints(before: JsonSchema, after: JsonSchema, path: string): Change[] {
  return ['type', ...LOWER_BOUNDS, ...UPPER_BOUNDS, ...OPAQUE].flatMap((keyword) => {
    const [old, now] = [before[keyword], after[keyword]];
    if (isDeepStrictEqual(old, now)) return [];
    let effect = BREAKING;
    if (old === undefined || now === undefined) effect = now === undefined ? WIDER : NARROWER;
    else if (keyword === 'type') effect = now === 'number' ? WIDER : NARROWER;
    else if (!OPAQUE.includes(keyword))
      effect = Number(now) > Number(old) === UPPER_BOUNDS.includes(keyword) ? WIDER : NARROWER;
    const isBrief = typeof (old ?? now) !== 'object' && keyword !== 'pattern';
    return changed(path, isBrief ? `${keyword}: ${show(old)} to ${show(now)}` : `${keyword} differs`, effect);
  });
}

function compareField(before: JsonSchema, after: JsonSchema, name: string, path: string): Change[] {
  const [old, now] = [before, after].map(({ properties = {} }) =>
    Object.hasOwn(properties, name) ? properties[name] : undefined,
  );
  const [wasRequired = false, isRequired = false] = [before, after].map(({ required }) => required?.includes(name));
  if (!old) {
    const effect = { backward: !isRequired, forward: before.additionalProperties !== false };
    return [{ path, kind: 'added', detail: isRequired ? 'required' : 'optional', ...effect }];
  }
  if (!now) {
    const effect = { backward: after.additionalProperties !== false, forward: !wasRequired };
    return [{ path, kind: 'removed', detail: wasRequired ? 'was required' : 'was optional', ...effect }];
  }
  const need = changed(path, isRequired ? 'now required' : 'now optional', isRequired ? NARROWER : WIDER);
  return [...(wasRequired === isRequired ? [] : [need]), ...compare(old, now, path)];
}

function compareObjects(before: JsonSchema, after: JsonSchema, path: string): Change[] {
  const names = new Set([before, after].flatMap(({ properties = {} }) => Object.keys(properties)));
  // The record's own version differs between any two versions.
  if (/^(\(.*\))?$/.test(path))
    for (const key of ['v', 'version']) if (isVersionField(after.properties?.[key])) names.delete(key);
  const changes = [...names].flatMap((name) => compareField(before, after, name, child(path, name)));
  const [wasStrict, isStrict] = [before, after].map(({ additionalProperties }) => additionalProperties === false);
  if (wasStrict !== isStrict) {
    changes.push(changed(path, `${isStrict ? 'refuses' : 'admits'} unknown keys`, isStrict ? NARROWER : WIDER));
  } else if (entriesOf(before) || entriesOf(after)) {
    changes.push(...compare(entriesOf(before) ?? {}, entriesOf(after) ?? {}, child(path, '*')));
  }
  return changes;
}

function isVersionField(field: JsonSchema | undefined): boolean {
  return typeof field?.const === 'number';
}

/** Names each alternative so that it is matched with its like: objects by their tag, the rest by type. */
function byKind(schema: JsonSchema): Map<string, JsonSchema> {
  const kinds = new Map<string, JsonSchema>();
  for (const option of alternatives(schema)) {
    const tag = Object.entries(option.properties ?? {}).find(([, field]) => typeof field.const === 'string');
    let kind = tag ? `${tag[0]}=${tag[1].const}` : String(option.type ?? 'any').replace('integer', 'number');
    const [listed, more] = [choicesOf(kinds.get(kind) ?? {}), choicesOf(option)];
    if (listed && more) kinds.set(kind, { type: option.type, enum: [...listed, ...more] });
    else {
      while (kinds.has(kind)) kind += "'";
      kinds.set(kind, option);
    }
  }
  return kinds;
}

function compareKinds(before: JsonSchema, after: JsonSchema, path: string): Change[] {
  const [old, now] = [byKind(before), byKind(after)];
  if (old.has('any') !== now.has('any')) {
    return [
      now.has('any') ? changed(path, 'admits any value', WIDER) : changed(path, 'no longer admits any value', NARROWER),
    ];
  }
  return [...new Set([...old.keys(), ...now.keys()])].flatMap((kind) => {
    const [from, to] = [old.get(kind), now.get(kind)];
    if (!from || !to) return changed(path, `${to ? 'admits' : 'refuses'} ${kind}`, to ? WIDER : NARROWER);
    const at = kind.includes('=') && now.size > 1 ? `${path}(${kind})` : path;
    return [
      ...compareChoices(from, to, at),
      ...compareConstraints(from, to, at),
      ...(to.type === 'object' ? compareObjects(from, to, at) : []),
      ...(from.items || to.items ? compare(from.items || {}, to.items || {}, `${at}[]`) : []),
    ];
  });
}

function compare(before: JsonSchema, after: JsonSchema, path: string): Change[] {
  const [old, now] = [before, after].map(({ $comment }) => /^(.+)@(\d+)$/.exec(String($comment)));
  if (old && now && old[1] === now[1] && Number(now[2]) > Number(old[2])) {
    return [changed(path, `${old[0]} to ${now[0]}, by that format's own steps`, WIDER)];
  }
  const isSameDefault = isDeepStrictEqual(before.default, after.default);
  return [
    ...(isSameDefault ? [] : [changed(path, `default: ${show(before.default)} to ${show(after.default)}`, HARMLESS)]),
    ...compareKinds(before, after, path),
  ];
}

/** Every field that was added, removed or changed. Descriptions do not count. */
export function diffSchemas(before: JsonSchema, after: JsonSchema): Change[] {
  return compare(before, after, '').map((change) => ({ ...change, path: change.path || '(record)' }));
}

export function compatibilityOf(changes: readonly Effect[]): Compatibility {
  const forward = changes.every((change) => change.forward);
  if (changes.every((change) => change.backward)) return forward ? 'full' : 'backward';
  return forward ? 'forward' : 'breaking';
}
