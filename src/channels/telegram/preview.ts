import { randomInt } from 'node:crypto';
import type { Api } from 'grammy/web';
import type { Runtime } from '../../runtime.ts';
import { SECOND } from '../../util/clock.ts';
import { oneLine } from '../../util/text.ts';
import type { Address } from '../channel.ts';
import { asTelegramError, isGroup, placeOf, type TelegramError } from './api.ts';
import type { Budget, Pacer } from './pacer.ts';
import { toPieces } from './split.ts';

/** Telegram would fetch a link to preview it, and a model that was misled can put secrets in one. */
export const NO_LINK_PREVIEW = { link_preview_options: { is_disabled: true } } as const;

const TICK_MS = 250;
/** An answer that is complete this soon after its first word is never previewed. */
const QUIET_MS = 500;
const UPDATE_EVERY_MS = SECOND;
/** The typing sign lasts 5 s and a draft 30 s. */
const TYPING_EVERY_MS = 4.5 * SECOND;
const DRAFT_EVERY_MS = 20 * SECOND;
/** With nothing to show by then, an empty draft brings the Stop button. */
const THINKING_AFTER_MS = 3 * SECOND;
/** How long the answer waits for a preview call that is still on its way. */
const SETTLE_MS = 5 * SECOND;

export interface Sending extends Pick<Runtime, 'clock' | 'log' | 'redact'> {
  api: Api;
  pacer: Pacer;
}

export function isUnchanged(failure: TelegramError): boolean {
  return /message is not modified/i.test(failure.message);
}

/** One turn's progress in its chat. It makes one call at a time, and none once it is closed. */
export class Preview {
  private mode: 'draft' | 'message' | 'typing';
  private wanted = '';
  private shown: string | undefined;
  private soFar = '';
  private dueAt: number;
  private shownAt = Number.NEGATIVE_INFINITY;
  private typedAt = Number.NEGATIVE_INFINITY;
  private hasContent = false;
  private messageId: number | undefined;
  /** False once an edit went unanswered: it may still land, on top of whatever the message says by then. */
  private isReusable = true;
  private inFlight: Promise<void> | undefined;
  private readonly draftId = randomInt(1, 2 ** 31);
  private readonly closing = new AbortController();

  constructor(
    private readonly sending: Sending,
    readonly to: Address,
  ) {
    this.mode = isGroup(to.chatId) ? 'message' : 'draft';
    this.dueAt = sending.clock.now() + THINKING_AFTER_MS;
    void this.run();
  }

  text(soFar: string): void {
    this.soFar = soFar;
    this.want(soFar);
  }

  tool(name: string): void {
    this.want(`${this.soFar}\n\n⚙️ Running ${oneLine(name).replace(/[^\w .-]|_/g, '\\$&')}…`);
  }

  close(): void {
    this.closing.abort(null);
  }

  /** Closes, waits for the call in flight, and gives the id of the message that the answer may be written into. */
  async handOver(): Promise<number | undefined> {
    this.close();
    if (this.inFlight) {
      const waited = new AbortController();
      await Promise.race([this.inFlight, this.sending.clock.sleep(SETTLE_MS, waited.signal)]);
      waited.abort(null);
    }
    return this.isReusable && !this.inFlight ? this.messageId : undefined;
  }

  /** Closes and takes the message away, even one that is only now being made. A draft goes by itself. */
  async remove(): Promise<void> {
    this.close();
    if (this.messageId === undefined) await this.inFlight;
    const { messageId } = this;
    this.messageId = undefined;
    if (messageId === undefined) return;
    await this.attempt('messages', () => this.sending.api.deleteMessage(this.to.chatId, messageId));
  }

  private want(markdown: string): void {
    this.wanted = markdown;
    if (this.hasContent || !markdown.trim()) return;
    this.hasContent = true;
    this.dueAt = this.sending.clock.now() + QUIET_MS;
  }

  private async run(): Promise<void> {
    const { signal } = this.closing;
    while (!signal.aborted) {
      this.inFlight = this.step();
      await this.inFlight;
      this.inFlight = undefined;
      await this.sending.clock.sleep(TICK_MS, signal);
    }
  }

  /** The call that is due now, if any. */
  private step(): Promise<void> | undefined {
    const { api, clock, pacer } = this.sending;
    const { mode, to } = this;
    const now = clock.now();
    const isFading = mode === 'draft' && now - this.shownAt >= DRAFT_EVERY_MS;
    const hasNews = mode !== 'typing' && this.wanted !== this.shown && this.wanted.trim() !== '';
    const budget = mode === 'draft' ? 'signs' : 'messages';
    if (now >= this.dueAt && (hasNews || isFading) && pacer.spare(budget, to.chatId)) {
      this.dueAt = now + UPDATE_EVERY_MS;
      return this.show(budget);
    }
    const hasDraft = mode === 'draft' && this.shown !== undefined;
    if (hasDraft || now - this.typedAt < TYPING_EVERY_MS || !pacer.spare('signs', to.chatId)) return undefined;
    this.typedAt = now;
    return this.attempt('signs', () => api.raw.sendChatAction({ ...placeOf(to), action: 'typing' })).then(() => {});
  }

  private async show(budget: Budget): Promise<void> {
    const { wanted } = this;
    const failure = await this.attempt(budget, () => this.post(wanted));
    if (!failure || isUnchanged(failure)) [this.shown, this.shownAt] = [wanted, this.sending.clock.now()];
    else if (failure.code === 429) return;
    else if (this.mode === 'message') {
      // Trying again could leave a second message behind.
      this.mode = 'typing';
      this.isReusable = failure.isRefusal;
    } else if (failure.isRefusal || failure.code === 404) [this.mode, this.shown] = ['message', undefined];
  }

  private async post(markdown: string): Promise<void> {
    const { api, redact } = this.sending;
    // An answer that has outgrown one message shows its end.
    const { text, entities } = (await toPieces(redact(markdown), true)).at(-1) ?? { text: '', entities: [] };
    const place = placeOf(this.to);
    if (this.closing.signal.aborted) return;
    if (this.mode === 'draft') {
      await api.raw.sendMessageDraft({ ...place, draft_id: this.draftId, text, entities, can_stop: true });
    } else if (text && this.messageId === undefined) {
      this.messageId = (await api.raw.sendMessage({ ...place, text, entities, ...NO_LINK_PREVIEW })).message_id;
    } else if (text) {
      await api.raw.editMessageText({
        chat_id: place.chat_id,
        message_id: this.messageId,
        text,
        entities,
        ...NO_LINK_PREVIEW,
      });
    }
  }

  private async attempt(budget: Budget, call: () => Promise<unknown>): Promise<TelegramError | undefined> {
    try {
      await call();
      return undefined;
    } catch (error) {
      const failure = asTelegramError(error);
      if (failure.retryAfterMs) this.sending.pacer.hold(budget, this.to.chatId, failure.retryAfterMs);
      this.sending.log.debug('A live reply was not shown', { chat: this.to.chatId, cause: failure.message });
      return failure;
    }
  }
}
