import { isRecord } from '../util/json.ts';
import { createRedactor } from '../util/redact.ts';
import type { LoadedConfig } from './config.ts';
import { isSecretName } from './secrets.ts';

const MASK = '[redacted]';

/** The config with every secret masked, also those too short to be removed from running text. */
export function maskConfig({ config, secrets }: LoadedConfig): unknown {
  const redact = createRedactor(secrets);
  const mask = (value: unknown, name: string): unknown => {
    if (Array.isArray(value)) return value.map((item, index) => mask(item, String(value[index - 1] ?? name)));
    if (isRecord(value))
      return Object.fromEntries(Object.entries(value).map(([key, child]) => [key, mask(child, key)]));
    if (typeof value !== 'string') return value;
    if (isSecretName(name) && secrets.includes(value)) return MASK;
    return maskAssignments(redact(value));
  };
  return mask(config, '');
}

/** Masks what is written after a secret's name, or as an address's password, unless it is a `${VAR}` reference. */
export function maskAssignments(text: string): string {
  const assignment = /(?<![\w${-])([\w-]{1,64})(["']?(?:: +|=|:(?=")))(?=("[^"\n]*"|'[^'\n]*'|[^\s,&[\]{}][^\s,&}]*))/g;
  let masked = '';
  let done = 0;
  for (const { 0: lead, 1: name = '', 3: value = '', index } of text.matchAll(assignment)) {
    if (index < done || !isSecretName(name) || /^["']?\$\{\w+["'}]*$/.test(value)) continue;
    masked += text.slice(done, index) + lead + MASK;
    done = index + lead.length + value.length;
  }
  return (masked + text.slice(done)).replace(/(:\/\/[^\s:/]*:)(?!\$\{)[^\s/]+@/g, `$1${MASK}@`);
}
