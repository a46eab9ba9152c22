import { percentDecoded } from '../util/text.ts';

const SECRET_WORDS =
  /(^|_)(\w*(key|token|secret|password|passwd|passphrase)s?|pass|pw|pin|pat|auth|authorization|bearer|cookies?|credentials?|signature|dsn)($|_)/;
const PLAIN_ENDINGS =
  /(^|_)(model|provider|tier|host|hostname|port|tz|zone|timezone|path|dir|file|folder|home|ids?|users?|username|owners?|name|email|lang|language|locale|level|region|city|location|mode|trigger|chat|channel|group|sock|max_tokens|daily_tokens)$/;
const PLAIN_VALUES = [
  /^(true|false|yes|no|on|off)$/i,
  /^-?\d{1,13}(\.\d+)?(\s*,\s*-?\d{1,19})*$/,
  /^(~|\.{1,2})?\/[\w .-]{1,24}(\/[\w .-]{0,24})*$|^[A-Za-z]:\\/,
  /^(Africa|America|Antarctica|Asia|Atlantic|Australia|Etc|Europe|Indian|Pacific)\/[\w/+-]+$/,
  /^(localhost|(\d+\.){3}\d+|([a-z0-9-]+\.)+[a-z]{2,8})(:\d+)?$/,
  /^(claude|gpt|gemini|gemma|llama|qwen|mistral|deepseek|whisper)[a-z0-9.:-]*$/,
];

const wordsOf = (name: string): string =>
  name
    .replace(/([a-z])([A-Z])/g, '$1_$2')
    .replace(/\W/g, '_')
    .toLowerCase();

/** Whether a variable, header or flag with this name holds a secret. `TOKEN_FILE` does not; `SESSION_ID` does. */
export function isSecretName(name: string): boolean {
  const words = wordsOf(name);
  return /session_?id$/.test(words) || (SECRET_WORDS.test(words) && !PLAIN_ENDINGS.test(words));
}

/** What is secret inside a longer value: an address's password and keys, or what follows `Bearer` or `--token=`. */
export function secretsInside(value: string): string[] {
  const password = /:\/\/[^\s:/]*:([^\s/]+)@/.exec(value)?.[1];
  const bearer = /^(?:[\w-]+: *)?(?:Bearer|Basic) +(\S{8,})$/i.exec(value)?.[1];
  const pairs = [...value.matchAll(/(?:^|[?&;\s])([\w-]{1,64})=([^&;\s]+)/g)];
  const named = pairs.filter(([, name = '']) => isSecretName(name)).map((pair) => pair[2]);
  return [password, bearer, ...named].flatMap((part) => (part ? [part, percentDecoded(part)] : []));
}

/** In `.env`, a value is a secret unless it plainly is none: chats must still be able to name a model or a host. */
function isSecretInEnvFile(name: string, value: string): boolean {
  const isFileName = /^(~|\.{1,2})?\/\S*\.[a-z0-9]{2,5}$/.test(value);
  if (isFileName || isSecretName(name)) return !isFileName;
  // Webhook addresses carry their key as a long part of the path.
  if (/^[a-z][\w+.-]*:\/\//i.test(value)) return /:\/\/[^/]*\/.*[\w-]{20}/.test(value);
  return !PLAIN_ENDINGS.test(wordsOf(name)) && !PLAIN_VALUES.some((pattern) => pattern.test(value));
}

/** The secrets among the variables. Of the process's own, only those count that are named like a provider's key. */
export function secretsOfVariables(
  fromFile: Readonly<Record<string, string>>,
  fromProcess: Readonly<Record<string, string>>,
): string[] {
  return [
    ...Object.entries(fromFile).flatMap(([name, value]) => [
      ...(isSecretInEnvFile(name, value) ? [value] : []),
      ...secretsInside(value),
    ]),
    ...Object.entries(fromProcess).flatMap(([name, value]) =>
      /_(KEY|TOKEN|SECRET|PASSWORD)$/.test(name) ? value : [],
    ),
  ];
}
