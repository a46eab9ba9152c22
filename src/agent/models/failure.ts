import { codeOf, messageOf } from '../../util/errors.ts';
import { oneLine, shorten } from '../../util/text.ts';
import { OPTIONAL_PARAMETERS, type OptionalParameter } from './client.ts';
import type { ModelFailure } from './model.ts';
import { type Endpoint, PROVIDERS } from './providers.ts';
import type { Refusal } from './transport.ts';

/** Why an attempt failed, and what may help. */
export interface Failure {
  kind: ModelFailure;
  /** One sentence for the user, without its full stop. */
  reason: string;
  /** `wait` is retried with backoff; `once` is too slow or too dear to try more than twice. */
  retry?: 'wait' | 'once';
  /** The provider's own hint. */
  waitMs?: number;
  /** What the server objected to, where the call can be made without it. */
  without?: OptionalParameter | 'reasoning';
}

const OVERFLOW =
  /prompt is too long|request_too_large|context[_ ]length[_ ]exceeded|exceeds? (the )?(available |maximum )?context|maximum (context|prompt|model) length|input token count.*exceeds|reduce the length of the messages|greater than the context length/i;
const NO_CREDIT =
  /insufficient[_ ](quota|credit|balance|funds)|enforced_spend_limit|credit balance|spend(ing)? (limit|cap)|usage limits?|billing_(error|hard_limit|not_active)/i;
const DAILY_QUOTA = /PerDay|per day|daily (quota|limit)/i;
const BAD_KEY = /API[_ ]key[_ ](not valid|invalid|expired)|authentication_error|invalid[_ ]api[_ ]key/i;
const BAD_IMAGE = /image|\bvision\b(?!-)|multi-?modal/i;
const BAD_REASONING = /bound to a different conversation|signature|encrypted[_ ]content|thinking.{0,40}block/i;
const BAD_ORDER = /roles must alternate|successive user or assistant/i;
const BAD_CALL = /tool_use_failed|error parsing tool call/i;

/** The human part of an error body, whichever way the provider nests it. */
function detailOf(body: string): string {
  let value: unknown = body;
  try {
    value = JSON.parse(body);
  } catch {
    if (/^\s*</.test(body)) return '';
  }
  while (value && typeof value === 'object') {
    const fields = value as Record<string, unknown>;
    value = fields.error ?? fields.message ?? fields.detail ?? fields[0];
  }
  return oneLine(String(value ?? '')).replace(/\.$/, '');
}

function hintOf({ headers, body }: Refusal, now: number): number | undefined {
  const after = headers['retry-after'] ?? /"retryDelay":\s*"([\d.]+)s"/.exec(body)?.[1];
  const hints = [Number(headers['retry-after-ms']), Number(after) * 1000, Date.parse(after ?? '') - now];
  const hint = hints.find(Number.isFinite);
  return hint === undefined ? undefined : Math.max(0, hint);
}

interface Circumstances {
  endpoint: Endpoint;
  hasImages: boolean;
  now: number;
  /** Applied before the provider's words are shortened, which could leave half of a secret. */
  redact(text: string): string;
}

export function judgeRefusal(refusal: Refusal, { endpoint, hasImages, now, redact }: Circumstances): Failure {
  const { status, body } = refusal;
  const { title, keyVariables } = PROVIDERS[endpoint.provider];
  const who = endpoint.config.base_url ? `The model server at ${new URL(endpoint.baseUrl).host}` : title;
  const detail = shorten(redact(detailOf(body)), 240);
  const said = ` (${[status, detail].filter(Boolean).join(': ')})`;
  const waitMs = hintOf(refusal, now);

  if (status < 400)
    return { kind: 'not-found', reason: `${who} answered with a redirect or a web page, so check base_url` };
  // A refused key is often quoted back in part, so the provider's words are left out.
  if (status === 401 || BAD_KEY.test(body)) {
    return { kind: 'auth', reason: `${who} refused the API key, so check api_key or ${keyVariables[0]}` };
  }
  if (status === 402 || NO_CREDIT.test(body)) {
    return {
      kind: 'credit',
      reason: `${who} says that the account is out of credit or over its spending limit${said}`,
    };
  }
  if (status === 403) return { kind: 'auth', reason: `${who} refused access with this API key${said}` };
  if (status === 429) {
    if (DAILY_QUOTA.test(body)) return { kind: 'credit', reason: `${who} says that today's quota is used up${said}` };
    return { kind: 'busy', reason: `${who} is rate limiting requests${said}`, retry: 'wait', waitMs };
  }
  const tooLarge = status === 413 || (status === 400 && body.trim() === '');
  if (OVERFLOW.test(body) && !(tooLarge && hasImages)) return overflow(endpoint, said);
  if (hasImages && (tooLarge || BAD_IMAGE.test(body))) {
    return { kind: 'image', reason: `${endpoint.label} could not take the image${said}` };
  }
  if (tooLarge) return overflow(endpoint, said);
  if (status === 404 || /model_not_found|model_decommissioned|not a valid model/.test(body)) {
    const fix = endpoint.provider === 'ollama' ? `run "ollama pull ${endpoint.model}"` : 'check model and base_url';
    return {
      kind: 'not-found',
      reason: `${who} says that the model ${endpoint.model} was not found${said}, so ${fix}`,
    };
  }
  if (BAD_CALL.test(body))
    return { kind: 'rejected', reason: `${endpoint.label} wrote a broken tool call`, retry: 'once' };
  if ((status >= 500 && !BAD_ORDER.test(body)) || status === 408 || status === 409) {
    return { kind: 'busy', reason: `${who} is overloaded or failing${said}`, retry: 'wait', waitMs };
  }
  return { kind: 'rejected', reason: `${who} rejected the request${said}`, without: objectionIn(body) };
}

function objectionIn(body: string): Failure['without'] {
  if (BAD_REASONING.test(body)) return 'reasoning';
  return BAD_ORDER.test(body) ? 'repeated_roles' : OPTIONAL_PARAMETERS.find((name) => body.includes(name));
}

function overflow({ label }: Endpoint, said: string): Failure {
  return { kind: 'overflow', reason: `The conversation is too long for the context window of ${label}${said}` };
}

/** An error that came inside a stream, after HTTP 200, is judged as the refusal that it would have been. */
export function judgeStreamError(error: unknown, circumstances: Circumstances): Failure {
  const inner = (error as { error?: { code?: unknown } }).error;
  const body = JSON.stringify(inner ?? { message: messageOf(error) });
  const guess = /invalid_request/.test(body) ? 400 : /rate_limit/.test(body) ? 429 : 500;
  const status = typeof inner?.code === 'number' && inner.code >= 400 ? inner.code : guess;
  return judgeRefusal({ status, headers: {}, body }, circumstances);
}

export function unreachable({ label, baseUrl }: Endpoint, error: Error): Failure {
  const reason = `${label} is unreachable at ${new URL(baseUrl).host} (${codeOf(error) ?? error.message})`;
  return { kind: 'unreachable', reason, retry: /CERT|SSL|EPROTO/.test(codeOf(error) ?? '') ? undefined : 'wait' };
}

/** A server that answers in the wrong shape is likely to do so again, and may bill for it. */
export function unreadable({ label, baseUrl }: Endpoint): Failure {
  const reason = `The answer from ${label} is not in the format of its API, so check that the provider's name suits the server at ${new URL(baseUrl).host}`;
  return { kind: 'unreadable', reason, retry: 'once' };
}
