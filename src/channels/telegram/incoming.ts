import type { CallbackQuery, Message, MessageOrigin, Update, User } from 'grammy/types';
import { SECOND } from '../../util/clock.ts';
import type { Address, ButtonPress, IncomingEvent, IncomingMessage, Quotation, Sender } from '../channel.ts';
import { contentOf } from './content.ts';
import { type Formatted, withoutFormatting } from './formatted.ts';

export const CHANNEL = 'telegram';

/** How long the next item of an album, or piece of a paste, is waited for. */
const MORE_WITHIN_MS = SECOND;
/** Clients cut a paste at a line or word shortly before 4,096 units, so a text this long may have a sequel. */
const PASTE_PIECE_LENGTH = 3500;
const PASTE_GAP_SECONDS = 2;

type Person = Pick<User, 'id' | 'first_name' | 'last_name' | 'username'>;

interface ReaderOptions {
  bot: { id: number; username: string };
  maxFileBytes: number;
  acknowledge(query: CallbackQuery, notice: string, settled: boolean): Promise<void>;
}

function senderOf({ id, first_name, last_name, username }: Person): Sender {
  return { id: String(id), name: last_name ? `${first_name} ${last_name}` : first_name, handle: username };
}

function addressOf(
  message: Pick<Message, 'chat' | 'is_topic_message' | 'message_thread_id'>,
): Address & { isPrivate: boolean } {
  // Plain reply threads carry a thread id too, which is no topic and is refused in a send.
  const topicId = message.is_topic_message ? message.message_thread_id?.toString() : undefined;
  return { channel: CHANNEL, chatId: String(message.chat.id), topicId, isPrivate: message.chat.type === 'private' };
}

function writingOf(message: Message): Formatted {
  return { text: message.text ?? message.caption ?? '', entities: message.entities ?? message.caption_entities ?? [] };
}

function authorOf(origin: MessageOrigin): string {
  if (origin.type === 'user') return senderOf(origin.sender_user).name;
  if (origin.type === 'hidden_user') return origin.sender_user_name;
  return (origin.type === 'chat' ? origin.sender_chat : origin.chat)?.title ?? 'someone';
}

/** In a topic, a message that replies to nothing points at the message that opened the topic. */
function repliedTo({ reply_to_message }: Message): Message | undefined {
  return reply_to_message?.forum_topic_created ? undefined : reply_to_message;
}

function quotationsOf(message: Message, maxFileBytes: number): Quotation[] {
  const quotations: Quotation[] = [];
  const replied = repliedTo(message);
  const origin = replied?.forward_origin ?? message.external_reply?.origin;
  const author = origin
    ? authorOf(origin)
    : (replied?.sender_chat?.title ?? (replied?.from ? senderOf(replied.from).name : 'someone'));
  if (replied) {
    const text = [contentOf(replied, maxFileBytes)?.words, withoutFormatting(writingOf(replied))]
      .filter(Boolean)
      .join(' ');
    if (text) quotations.push({ kind: 'reply', author, text });
  }
  if (message.quote) quotations.push({ kind: 'quote', author, text: message.quote.text });
  if (message.forward_origin) quotations.push({ kind: 'forward', author: authorOf(message.forward_origin), text: '' });
  return quotations;
}

/** The text without the bot's name in front, and whether it names the bot. Undefined for another bot's command. */
function readText(message: Message, bot: ReaderOptions['bot']): { text: string; addressed: boolean } | undefined {
  const writing = writingOf(message);
  const text = withoutFormatting(writing);
  // A forward's words were written to someone else.
  if (message.forward_origin) return { text, addressed: false };
  const isOurs = (name: string): boolean => name.toLowerCase() === `@${bot.username.toLowerCase()}`;
  const [whole, command, name] = /^(\/\w+)(@\w+)(?=\s|$)/.exec(text) ?? [];
  if (whole && name) return isOurs(name) ? { text: command + text.slice(whole.length), addressed: true } : undefined;
  const mention = writing.entities.find((entity) =>
    entity.type === 'text_mention'
      ? entity.user.id === bot.id
      : entity.type === 'mention' && isOurs(writing.text.slice(entity.offset, entity.offset + entity.length)),
  );
  if (mention?.offset !== 0) return { text, addressed: mention !== undefined };
  const rest = text.slice(mention.length).replace(/^[,:]?\s*/, '');
  // A bare mention under someone's message asks about that message, and must not be skipped as empty.
  return { text: rest || (repliedTo(message) ? text : ''), addressed: true };
}

function readMessage(id: string, message: Message, { bot, maxFileBytes }: ReaderOptions): IncomingMessage | undefined {
  const [written, content] = [readText(message, bot), contentOf(message, maxFileBytes)];
  if (!written || (message.text === undefined && !content)) return undefined;
  const replied = repliedTo(message);
  const isReplyToBot = replied?.from?.id === bot.id;
  // "What is this?" under a photo or file needs it. A recording goes as a document, not to pass for the sender's words.
  const shown = replied && !isReplyToBot && !content ? contentOf(replied, maxFileBytes)?.attachment : undefined;
  const attachment = content?.attachment ?? (shown?.kind === 'audio' ? { ...shown, kind: 'document' as const } : shown);
  const words = content?.attachment || content?.refusal ? undefined : content?.words;
  const mayGoOn = message.media_group_id !== undefined || (message.text?.length ?? 0) >= PASTE_PIECE_LENGTH;
  return {
    kind: 'message',
    id,
    ...addressOf(message),
    // With sender_chat, `from` is a stand-in that everyone shares.
    sender: message.from && !message.sender_chat ? senderOf(message.from) : undefined,
    text: [written.text, words].filter(Boolean).join('\n'),
    sentAt: message.date * SECOND,
    addressed: written.addressed || isReplyToBot,
    attachments: attachment ? [attachment] : [],
    quotations: quotationsOf(message, maxFileBytes),
    refusal: content?.refusal,
    albumId: message.media_group_id,
    moreWithinMs: mayGoOn ? MORE_WITHIN_MS : undefined,
  };
}

function readPress(id: string, query: CallbackQuery, { acknowledge }: ReaderOptions): ButtonPress {
  // A press may come without its message, and then the presser's own chat is the only place known.
  const message = query.message ?? { chat: { ...query.from, type: 'private' } };
  return {
    kind: 'button',
    id,
    ...addressOf(message),
    sender: senderOf(query.from),
    data: query.data ?? '',
    acknowledge: (notice, settled) => acknowledge(query, notice, settled),
  };
}

function readUpdate(update: Update, options: ReaderOptions): IncomingEvent | undefined {
  const id = `${options.bot.id}:${update.update_id}`;
  const { message, callback_query: query, stopped_message_generation: stopped } = update;
  if (query) return readPress(id, query, options);
  if (stopped) {
    const address = addressOf({ ...stopped, is_topic_message: true });
    return { kind: 'message', id, ...address, sender: senderOf(stopped.chat), text: '/stop', addressed: true };
  }
  if (!message) return undefined;
  const { migrate_from_chat_id: from = message.chat.id, migrate_to_chat_id: to = message.chat.id } = message;
  if (from !== to) return { kind: 'moved', channel: CHANNEL, chatId: String(from), newChatId: String(to) };
  return readMessage(id, message, options);
}

/** Turns an update into an event, or into nothing if it is of no concern. */
export function createReader(options: ReaderOptions): (update: Update) => IncomingEvent | undefined {
  // Only the first piece of a paste has the trigger. A shared album id makes the rest count as addressed too.
  let pastes: { writer: string; albumId: string; date: number }[] = [];
  return (update) => {
    const event = readUpdate(update, options);
    if (event?.kind !== 'message' || update.message?.text === undefined || event.isPrivate) return event;
    const { date } = update.message;
    const writer = `${event.chatId} ${event.topicId} ${event.sender?.id}`;
    pastes = pastes.filter((paste) => Math.abs(date - paste.date) <= PASTE_GAP_SECONDS);
    const earlier = pastes.find((paste) => paste.writer === writer)?.albumId;
    if (event.moreWithinMs) pastes.push({ writer, albumId: earlier ?? event.id, date });
    return { ...event, albumId: earlier ?? (event.moreWithinMs ? event.id : undefined) };
  };
}
