import { once } from 'node:events';
import { createServer, type IncomingMessage } from 'node:http';
import type { Update } from 'grammy/types';
import type { Api } from 'grammy/web';
import { SECOND } from '../../util/clock.ts';
import { codeOf, messageOf, UserError } from '../../util/errors.ts';
import { parseJson } from '../../util/json.ts';
import type { Logger } from '../../util/log.ts';
import { isSameSecret, sha256 } from '../../util/secret.ts';
import { readAtMost } from '../../util/stream.ts';
import { ALLOWED_UPDATES, asTelegramError, cancelledBy, MEGABYTE, type TelegramSettings } from './api.ts';
import type { Receive } from './polling.ts';

const MAX_BODY_BYTES = MEGABYTE;

export interface Webhook {
  /** Tells Telegram where to post. Rejects with a UserError if it will not have the address. */
  register(signal: AbortSignal): Promise<void>;
  /** Telegram keeps the address, and with it the updates that come while nobody listens. */
  close(): void;
}

function parseUpdate(body: Buffer): Update | undefined {
  const update = parseJson(body.toString()) as Update | null | undefined;
  return update && Number.isInteger(update.update_id) ? update : undefined;
}

/** Any path is taken, as a proxy in front may rewrite it: the secret is what admits a request. */
async function statusFor(request: IncomingMessage, secret: string, receive: Receive): Promise<number> {
  if (request.method !== 'POST') return request.url?.split('?')[0] === '/healthz' ? 200 : 404;
  if (!isSameSecret(String(request.headers['x-telegram-bot-api-secret-token'] ?? ''), secret)) return 401;
  if (Number(request.headers['content-length']) > MAX_BODY_BYTES) return 413;
  const body = await readAtMost(request.iterator({ destroyOnReturn: false }), MAX_BODY_BYTES);
  if (!body) return 413;
  const update = parseUpdate(body);
  if (!update) return 400;
  await receive([update]);
  return 200;
}

export async function listen(
  api: Api,
  { url, host, port, secret = sha256(`webhook ${api.token}`) }: NonNullable<TelegramSettings['webhook']>,
  receive: Receive,
  log: Logger,
): Promise<Webhook> {
  const server = createServer({ requestTimeout: 30 * SECOND }, async (request, response) => {
    const status = await statusFor(request, secret, receive).catch((error: unknown) => {
      log.warn('Could not take an update; Telegram will post it again', { cause: messageOf(error) });
      return 503;
    });
    // What is left of a refused body is discarded. Hanging up on it could lose the answer.
    request.resume();
    response.writeHead(status).end(status === 200 ? 'ok' : '');
  });
  await once(server.listen(port, host), 'listening').catch((error: unknown) => {
    const cause = codeOf(error) ?? messageOf(error);
    throw new UserError(`Cannot listen on ${host}:${port} (${cause}). Change channels.telegram.webhook.host or .port.`);
  });
  return {
    async register(signal: AbortSignal): Promise<void> {
      try {
        await api.setWebhook(url, { secret_token: secret, allowed_updates: ALLOWED_UPDATES }, cancelledBy(signal));
      } catch (error) {
        // Telegram's own failure to look up the name also comes as a 400, and passes.
        if (!asTelegramError(error).isRefusal || /temporary/i.test(messageOf(error))) throw error;
        const fix = 'It must be a public HTTPS address on port 443, 80, 88 or 8443.';
        throw new UserError(`Telegram refused channels.telegram.webhook.url (${messageOf(error)}). ${fix}`, 2);
      }
    },
    close(): void {
      server.close();
      server.closeAllConnections();
    },
  };
}
