import { request, type ServerResponse } from 'node:http';
import { demand, type Params, Refusal } from './telegram-rules.ts';

export interface Update {
  update_id: number;
  [kind: string]: unknown;
}

/** An offset this far past the newest update is taken for a stale one, and confirms nothing. */
const STALE_OFFSET_GAP = 10;

/** The updates that the bot has not confirmed, handed out by long polling or by webhook. */
export class UpdateQueue {
  /** Set it to a lower number to act as Telegram does after a quiet week. */
  nextId = 100;
  webhook: { url: string; secret?: string } | undefined;
  /** The HTTP status of each webhook delivery; 0 when there was none. */
  readonly deliveries: number[] = [];
  pending: { update: Update; confirmable: boolean }[] = [];
  private allowed: string[] = [];
  private endPoll: ((conflict?: Refusal) => void) | undefined;
  private isDelivering = false;

  add(content: object) {
    const update = { update_id: this.nextId++, ...content };
    if (this.allowed.length === 0 || this.allowed.some((kind) => kind in content)) this.offer(update, true);
    return update;
  }

  /** A repeat is not confirmable until it is served: a poll already on its way would swallow it unseen. */
  offer(update: Update, confirmable: boolean) {
    this.pending.push({ update, confirmable });
    this.endPoll?.();
    void this.deliver();
  }

  async poll(params: Params, response: ServerResponse) {
    if (this.webhook) {
      throw new Refusal(409, "Conflict: can't use getUpdates method while webhook is active; use deleteWebhook first");
    }
    const [offset, limit, timeout] = [Number(params.offset ?? 0), Number(params.limit ?? 100), Number(params.timeout)];
    demand(limit >= 1 && limit <= 100, 'limit must be between 1 and 100');
    this.endPoll?.(new Refusal(409, 'Conflict: terminated by other getUpdates request'));
    this.allowed = params.allowed_updates ?? this.allowed;
    if (offset < 0) this.pending = this.pending.slice(offset);
    else if (offset <= this.nextId + STALE_OFFSET_GAP) {
      this.pending = this.pending.filter(({ update, confirmable }) => !confirmable || update.update_id >= offset);
    }
    if (this.pending.length === 0 && timeout > 0) await this.hold(Math.min(timeout, 50), response);
    const batch = this.pending.slice(0, limit);
    for (const entry of batch) entry.confirmable = true;
    return batch.map(({ update }) => update);
  }

  setWebhook(params: Params) {
    const [url, secret] = [String(params.url ?? ''), params.secret_token as string | undefined];
    demand(/^(https:|http:\/\/127\.0\.0\.1:|$)/.test(url), 'bad webhook: An HTTPS URL must be provided for webhook');
    demand(secret === undefined || /^[\w-]{1,256}$/.test(secret), 'secret token contains unallowed characters');
    if (params.drop_pending_updates) this.pending = [];
    this.allowed = params.allowed_updates ?? this.allowed;
    this.webhook = url ? { url, secret } : undefined;
    if (url) this.endPoll?.(new Refusal(409, 'Conflict: terminated by setWebhook request'));
    void this.deliver();
    return true;
  }

  private hold(seconds: number, response: ServerResponse) {
    return new Promise<void>((resolve, reject) => {
      const end = (conflict?: Refusal) => {
        clearTimeout(timer);
        if (this.endPoll === end) this.endPoll = undefined;
        if (conflict) reject(conflict);
        else resolve();
      };
      const timer = setTimeout(end, seconds * 1000);
      this.endPoll = end;
      response.once('close', () => end());
    });
  }

  /** Posts updates in order, each until it gets a 2xx. Only loopback is ever called. */
  private async deliver() {
    if (this.isDelivering) return;
    this.isDelivering = true;
    while (this.webhook?.url.startsWith('http://127.0.0.1:') && this.pending[0]) {
      const status = await post(this.webhook, this.pending[0].update);
      this.deliveries.push(status);
      if (status >= 200 && status < 300) this.pending.shift();
      else await new Promise((resolve) => setTimeout(resolve, 20));
    }
    this.isDelivering = false;
  }
}

function post({ url, secret }: { url: string; secret?: string }, update: Update) {
  const headers = { 'content-type': 'application/json', ...(secret && { 'x-telegram-bot-api-secret-token': secret }) };
  return new Promise<number>((resolve) => {
    request(url, { method: 'POST', headers, agent: false }, (response) => resolve(response.resume().statusCode ?? 0))
      .on('error', () => resolve(0))
      .end(JSON.stringify(update));
  });
}
