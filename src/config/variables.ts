import { fieldsOf, isRecord } from '../util/json.ts';
import type { Environment } from './config.ts';
import type { Layer } from './layer.ts';
import { formatPath, nest, type Tree, valueAt } from './tree.ts';

interface Expansion {
  readonly text: string;
  /** Every variable that the value refers to. */
  readonly names: readonly string[];
  /** Those that are unset or blank and have no default. */
  readonly unset: readonly string[];
  /** Whether some `${` began no valid reference. */
  readonly isMalformed: boolean;
}

const REFERENCE = /\$\$\{|\$\{(?:([A-Za-z_]\w*)(?::-([^{}]*))?\})?/g;

/** Replaces `${VAR}` and `${VAR:-default}` in one pass, so a variable's own text stays text. `$${` is a plain `${`. */
export function expand(written: string, env: Environment): Expansion {
  const names: string[] = [];
  const unset: string[] = [];
  let isMalformed = false;
  const text = written.replace(REFERENCE, (match, name?: string, fallback?: string) => {
    if (name === undefined) {
      isMalformed ||= match === '${';
      return '${';
    }
    names.push(name);
    const value = Object.hasOwn(env, name) ? env[name] : undefined;
    if (value?.trim()) return value;
    if (fallback === undefined) unset.push(name);
    return fallback ?? '';
  });
  return { text, names, unset, isMalformed };
}

/** A name in the file may have capitals and hyphens, which a variable's name cannot show. */
function keyFor(word: string, parent: unknown, parentKey: string | undefined): string {
  const known = Object.keys(fieldsOf(parent));
  const match = known.find((key) => key.replace(/\W/g, '_').toUpperCase() === word.toUpperCase());
  return match ?? (parentKey === 'env' ? word : word.toLowerCase());
}

/** A layer for each `CONURE_<SECTION>__<KEY>` variable that is not blank. `below` is what the files hold. */
export function overrideLayers(env: Environment, below: Tree): Layer[] {
  const names = Object.keys(env).filter((name) => /^CONURE_\w+__\w+$/.test(name) && env[name]?.trim());
  return names.sort().map((name) => {
    const path: string[] = [];
    for (const word of name.slice('CONURE_'.length).split('__'))
      path.push(keyFor(word, valueAt(below, path), path.at(-1)));
    const fresh = path.map((_, index) => path.slice(0, index + 1)).filter((part) => !isRecord(valueAt(below, part)));
    const places = new Map([...fresh, path].map((part) => [formatPath(part), name]));
    return { data: nest(path, `\${${name}}`) as Tree, places };
  });
}
