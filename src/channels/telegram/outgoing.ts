import type { InlineKeyboardMarkup, MessageEntity } from 'grammy/types';
import { InputFile } from 'grammy/web';
import { MINUTE, SECOND } from '../../util/clock.ts';
import { codeOf, UserError } from '../../util/errors.ts';
import { oneLine, shorten } from '../../util/text.ts';
import { type Address, DeliveryError, type LiveReply, type OutgoingPart } from '../channel.ts';
import { asTelegramError, MEGABYTE, placeOf, type TelegramError } from './api.ts';
import { withoutFormatting } from './formatted.ts';
import { isUnchanged, NO_LINK_PREVIEW, Preview, type Sending } from './preview.ts';

const MAX_PHOTO_BYTES = 10 * MEGABYTE;
/** A longer wait is left to the caller, which can be stopped meanwhile. */
const LONGEST_PAUSE_MS = 5 * SECOND;
/** A preview whose answer has not come by then is removed: the answer was dropped, or another node sent it. */
const ABANDONED_AFTER_MS = 10 * MINUTE;

const CHAT_REFUSES = /chat not found|PEER_ID_INVALID|rights to send|CHAT_WRITE_FORBIDDEN|CHAT_RESTRICTED/i;
const TOPIC_IS_GONE = /thread not found|TOPIC_(DELETED|CLOSED|ID_INVALID)/i;

/** One way to send a part. */
interface Attempt {
  to: Address;
  text: string;
  entities?: MessageEntity[];
  buttons?: InlineKeyboardMarkup;
  file?: { name: string; bytes: Uint8Array; asPhoto: boolean };
  /** The live message to write it into. */
  replaces?: number;
}

function withoutFile({ to, buttons }: Attempt, name: string, cause: string): Attempt {
  return { to, buttons, text: `I could not send the file ${name}: ${shorten(cause, 200)}.` };
}

/** A plainer way that Telegram may take after refusing `attempt`. Each gives something up, so they run out. */
function fallback(attempt: Attempt, failure: TelegramError): Attempt | undefined {
  const { to, text, entities, file, replaces } = attempt;
  if (!failure.isRefusal || failure.code === 403 || failure.hints.migrate_to_chat_id) return undefined;
  if (replaces !== undefined) return { ...attempt, replaces: undefined };
  if (to.topicId && TOPIC_IS_GONE.test(failure.message)) return { ...attempt, to: { ...to, topicId: undefined } };
  if (file?.asPhoto && !/entit/i.test(failure.message)) return { ...attempt, file: { ...file, asPhoto: false } };
  if (entities && !CHAT_REFUSES.test(failure.message)) {
    return { ...attempt, text: withoutFormatting({ text, entities }), entities: undefined };
  }
  return file && withoutFile(attempt, file.name, failure.message);
}

function deliveryError(failure: TelegramError): Error {
  const { message, retryAfterMs, hints } = failure;
  if (hints.migrate_to_chat_id)
    return new DeliveryError(message, { kind: 'moved', newChatId: String(hints.migrate_to_chat_id) });
  if (retryAfterMs !== undefined) return new DeliveryError(message, { kind: 'retry', afterMs: retryAfterMs });
  return failure.isRefusal ? new DeliveryError(message, { kind: 'drop' }) : failure;
}

/** Sends parts, and keeps each turn's preview until its answer has taken its place. */
export class Outgoing {
  private readonly previews = new Map<string, { preview: Preview; endedAt?: number }>();

  constructor(
    private readonly sending: Sending,
    private readonly readFile: (id: string) => Promise<Uint8Array>,
  ) {}

  live(to: Address, turnId: string): LiveReply {
    const { clock } = this.sending;
    for (const [id, { preview, endedAt = clock.now() }] of this.previews) {
      if (id !== turnId && clock.now() - endedAt < ABANDONED_AFTER_MS) continue;
      this.previews.delete(id);
      void preview.remove();
    }
    const preview = new Preview(this.sending, to);
    const entry: { preview: Preview; endedAt?: number } = { preview };
    this.previews.set(turnId, entry);
    return {
      text: (soFar) => preview.text(soFar),
      tool: (name) => preview.tool(name),
      end: (replaced) => {
        entry.endedAt = clock.now();
        preview.close();
        if (replaced || this.previews.get(turnId) !== entry) return;
        void preview.remove().then(() => this.previews.get(turnId) === entry && this.previews.delete(turnId));
      },
    };
  }

  async send(to: Address, part: OutgoingPart): Promise<void> {
    const { turnId = '' } = part;
    const preview = this.previews.get(turnId)?.preview;
    const liveMessage = await preview?.handOver();
    // What follows a turn without replacing its preview, such as a question, must not be overtaken by it either.
    for (const other of [...this.previews.values()]) {
      const isOver = other.endedAt !== undefined && other.preview !== preview;
      if (isOver && other.preview.to.chatId === to.chatId) await other.preview.handOver();
    }
    // In a chat that has moved, the same id is another message.
    const target = preview?.to.chatId === to.chatId ? liveMessage : undefined;
    const { replaces } = await this.deliver(await this.firstAttempt(to, part, target));
    this.previews.delete(turnId);
    if (replaces === undefined) void preview?.remove();
  }

  private async firstAttempt(to: Address, part: OutgoingPart, replaces: number | undefined): Promise<Attempt> {
    const rows = part.buttons?.map((row) => row.map(({ label, data }) => ({ text: label, callback_data: data })));
    const entities = part.markup as MessageEntity[] | undefined;
    const attempt = { to, text: part.text, entities, buttons: rows && { inline_keyboard: rows } };
    if (!part.file) return { ...attempt, replaces };
    // grammY writes the name into a header unquoted.
    const name = shorten(oneLine(part.file.name), 255).replace(/[";\\/]/g, '_') || 'file';
    try {
      const bytes = await this.readFile(part.file.id);
      const asPhoto = /\.(jpe?g|png|webp)$/i.test(name) && bytes.length <= MAX_PHOTO_BYTES;
      return { ...attempt, file: { name, bytes, asPhoto } };
    } catch (error) {
      if (codeOf(error) !== 'ENOENT' && !(error instanceof UserError)) throw error;
      return withoutFile(attempt, name, 'it is no longer stored');
    }
  }

  /** Gives the attempt that went through. */
  private async deliver(attempt: Attempt): Promise<Attempt> {
    const { pacer, log } = this.sending;
    const { chatId } = attempt.to;
    const afterMs = pacer.delay(chatId);
    if (afterMs > LONGEST_PAUSE_MS) throw new DeliveryError('Telegram asked for a pause', { kind: 'retry', afterMs });
    await pacer.turn(chatId);
    try {
      await this.post(attempt);
      return attempt;
    } catch (error) {
      const failure = asTelegramError(error);
      if (isUnchanged(failure)) return attempt;
      if (failure.retryAfterMs) pacer.hold('messages', chatId, failure.retryAfterMs);
      const next = fallback(attempt, failure);
      if (!next) throw deliveryError(failure);
      log.warn('Telegram refused a message; sending it another way', { chat: chatId, cause: failure.message });
      return this.deliver(next);
    }
  }

  private post({ to, text, entities, buttons: reply_markup, file, replaces }: Attempt): Promise<unknown> {
    const { raw } = this.sending.api;
    const place = placeOf(to);
    if (file) {
      const upload = new InputFile(file.bytes, file.name);
      const rest = { ...place, caption: text, caption_entities: entities, reply_markup };
      return file.asPhoto ? raw.sendPhoto({ ...rest, photo: upload }) : raw.sendDocument({ ...rest, document: upload });
    }
    const content = { text, entities, reply_markup, ...NO_LINK_PREVIEW };
    if (replaces === undefined) return raw.sendMessage({ ...place, ...content });
    return raw.editMessageText({ chat_id: place.chat_id, message_id: replaces, ...content });
  }
}
