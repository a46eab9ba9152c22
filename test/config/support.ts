import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { loadConfig } from '../../src/config/load.ts';
import { UserError } from '../../src/util/errors.ts';
import { makeHome } from '../support/home.ts';

export const CIANA = readFileSync(join(import.meta.dirname, '../../formats/config/v1.sample.yaml'), 'utf8');

type Files = Record<string, string | Uint8Array>;

export function homeWith(text: string | Uint8Array, env: Record<string, string> = {}, files: Files = {}) {
  const home = makeHome({}, env);
  for (const [name, content] of Object.entries({ 'config.yaml': text, ...files })) home.write(name, content);
  return home;
}

export function load(...args: Parameters<typeof homeWith>) {
  const home = homeWith(...args);
  return { ...loadConfig(home.file, home.env), dir: home.dir };
}

/** The message of the usage error that `action` must throw. */
export function refusal(action: () => unknown) {
  try {
    action();
  } catch (error) {
    if (error instanceof UserError && error.exitCode === 2) return error.message;
    throw error;
  }
  throw new Error('It was accepted.');
}

export const problems = (...args: Parameters<typeof homeWith>) => refusal(() => load(...args));
