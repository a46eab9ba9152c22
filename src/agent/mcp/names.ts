import { sha256 } from '../../util/secret.ts';

const MAX_LENGTH = 64;

/** A name that had to change ends in a hash of what it stood for, so it does not depend on what other names exist. */
function respell(name: string, identity: string): string {
  return `${name.replace(/[^\w-]/g, '_').slice(0, MAX_LENGTH - 9)}_${sha256(identity).slice(0, 8)}`;
}

/** Unique to this server and tool, unlike any built-in tool's, and acceptable to every provider. */
export function toolName(server: string, tool: string): string {
  const name = `mcp__${server}__${tool}`;
  const isAmbiguous = /__|_$/.test(server);
  return /^[\w-]{1,64}$/.test(name) && !isAmbiguous ? name : respell(name, JSON.stringify([server, tool]));
}

/** Anthropic refuses a whole request over one argument named like `$filter` or `ids[]`. */
export function argumentName(name: string): string {
  return /^[\w.-]{1,64}$/.test(name) ? name : respell(name, name);
}
