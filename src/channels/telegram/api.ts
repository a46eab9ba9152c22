// The web build is an ES module with no dependencies, so only the client ends up in the bundle.

import type { UserFromGetMe } from 'grammy/types';
import { Api, HttpError } from 'grammy/web';
import type { Config } from '../../config/config.ts';
import { type Clock, MINUTE, SECOND } from '../../util/clock.ts';
import { codeOf, messageOf, UserError } from '../../util/errors.ts';
import { isRecord, parseJson } from '../../util/json.ts';
import { createRedactor } from '../../util/redact.ts';
import type { Address } from '../channel.ts';
import { createExchange, type Exchange, type HttpRequest } from './http.ts';

export type TelegramSettings = Config['channels']['telegram'];

export const MEGABYTE = 1024 * 1024;
export const POLL_SECONDS = 30;
export const ALLOWED_UPDATES = ['message', 'callback_query', 'stopped_message_generation'] as const;
export const WRONG_TOKEN =
  'Telegram refused the bot token. Get the current one from @BotFather and set TELEGRAM_BOT_TOKEN (channels.telegram.token).';

const USUAL_LIMIT_MS = 30 * SECOND;
const LIMITS_MS: Readonly<Record<string, number>> = {
  getUpdates: (POLL_SECONDS + 10) * SECOND,
  getMe: 10 * SECOND,
  getFile: 2 * MINUTE,
  sendPhoto: 5 * MINUTE,
  sendDocument: 5 * MINUTE,
};
const MAX_ANSWER_BYTES = 64 * MEGABYTE;

/** Any failed call. Its message never holds the token. */
export class TelegramError extends Error {
  /** `code` is absent when no answer came, so that the call may or may not have taken effect. */
  constructor(
    message: string,
    readonly code?: number,
    readonly hints: { retry_after?: number; migrate_to_chat_id?: number } = {},
  ) {
    super(message);
  }

  get retryAfterMs(): number | undefined {
    return this.hints.retry_after === undefined ? undefined : this.hints.retry_after * SECOND;
  }

  /** Whether the request itself is at fault, so that making it again is of no use. */
  get isRefusal(): boolean {
    return this.code === 400 || this.code === 403 || this.code === 413;
  }

  get isWebhookSet(): boolean {
    return this.code === 409 && /webhook is active/i.test(this.message);
  }

  /** Telegram answers 404 to a token that does not even have the right shape. */
  get isWrongToken(): boolean {
    return this.code === 401 || this.code === 404;
  }
}

export function asTelegramError(error: unknown): TelegramError {
  return error instanceof TelegramError ? error : new TelegramError(messageOf(error) || (codeOf(error) ?? 'no answer'));
}

export interface Connection {
  /** Its calls reject with a TelegramError, and each has a time limit. */
  api: Api;
  fetchFile(path: string, request: HttpRequest): ReturnType<Exchange>;
  botId: string;
  isSelfHosted: boolean;
}

function readAnswer(status: number, body: Buffer | undefined): unknown {
  const answer = parseJson(String(body));
  if (isRecord(answer) && 'ok' in answer) return answer;
  // Such as a proxy's error page, which may quote the URL.
  throw new TelegramError(`HTTP ${status} with no Bot API answer`, status === 413 ? status : undefined);
}

export function connect(
  { token = '', api_root }: Pick<TelegramSettings, 'token' | 'api_root'>,
  clock: Clock,
): Connection {
  const apiRoot = api_root.replace(/\/+$/, '');
  const exchange = createExchange(apiRoot, clock);
  const redact = createRedactor([token]);
  const fetch = async (url: string, request: HttpRequest): Promise<{ json(): unknown }> => {
    const limitMs = LIMITS_MS[url.slice(url.lastIndexOf('/') + 1)] ?? USUAL_LIMIT_MS;
    const { status, body } = await exchange(url, { ...request, limitMs, maxBytes: MAX_ANSWER_BYTES });
    return { json: () => readAnswer(status, body) };
  };
  const api = new Api(token, { apiRoot, fetch: fetch as never });
  api.config.use(async (call, method, payload, signal) => {
    const answer = await call(method, payload, signal).catch((error: unknown) => {
      throw asTelegramError(error instanceof HttpError ? error.error : error);
    });
    if (answer.ok) return answer;
    throw new TelegramError(redact(String(answer.description)), answer.error_code, answer.parameters ?? {});
  });
  return {
    api,
    fetchFile: (path, request) => exchange(`${apiRoot}/file/bot${token}/${path}`, request),
    botId: /^\d*/.exec(token)?.[0] ?? '',
    isSelfHosted: new URL(apiRoot).hostname !== 'api.telegram.org',
  };
}

/** grammY's types name a polyfill's AbortSignal, though it takes Node's own. */
export function cancelledBy(signal: AbortSignal): Parameters<Api['getMe']>[0] {
  return signal as never;
}

/** Rejects with a UserError for a wrong token, and with a TelegramError for what waiting may cure. */
export async function identify(api: Api, signal?: AbortSignal): Promise<UserFromGetMe> {
  try {
    return await api.getMe(signal && cancelledBy(signal));
  } catch (error) {
    throw asTelegramError(error).isWrongToken ? new UserError(WRONG_TOKEN, 2) : error;
  }
}

export function placeOf({ chatId, topicId }: Address): { chat_id: number; message_thread_id?: number } {
  return { chat_id: Number(chatId), message_thread_id: topicId === undefined ? undefined : Number(topicId) };
}

export function isGroup(chatId: string): boolean {
  return chatId.startsWith('-');
}
