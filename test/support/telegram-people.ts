import { BOT } from './telegram-rules.ts';
import type { SentMessage } from './telegram-server.ts';
import type { UpdateQueue } from './telegram-updates.ts';

/** Who writes where. Any other key becomes a field of the Bot API's Message, such as `media_group_id`. */
export interface Where {
  /** Default: 42. The user is called `User42`. */
  user?: number;
  username?: string;
  /** Default: the user's private chat. A negative id is a supergroup. */
  chat?: number;
  topic?: number;
  /** One of the bot's messages, or what `say` returned. */
  replyTo?: SentMessage | { message: object };
  [field: string]: unknown;
}

const userOf = (id: number, username?: string) => ({ id, is_bot: false, first_name: `User${id}`, username });
const chatOf = (id: number) =>
  id > 0 ? { id, type: 'private', first_name: `User${id}` } : { id, type: 'supergroup', title: 'Group' };
const placeOf = (chat: number, topic?: number) => ({
  chat: chatOf(chat),
  date: Math.floor(Date.now() / 1000),
  ...(topic && { message_thread_id: topic, is_topic_message: true }),
});

/** One of the bot's messages as the Bot API shows it. */
export const wireMessage = ({ id, chat, topic, text }: SentMessage) => ({
  message_id: id,
  from: BOT,
  text,
  ...placeOf(chat, topic),
});

const detectEntities = (text: string) =>
  [...text.matchAll(/(?<=^|\s)(\/\w+(@\w+)?|@\w+)/g)].map(({ 0: found, index }) => ({
    type: found.startsWith('/') ? 'bot_command' : 'mention',
    offset: index,
    length: found.length,
  }));

/** What people do in Telegram. Each action returns its update, which `redeliver` takes. */
export function people(updates: UpdateQueue, nextId: () => number) {
  const files = new Map<string, Uint8Array>();
  const topics = new Set<string>();
  const openQueries = new Set<string>();

  function say(text: string | undefined, { user = 42, username, chat = user, topic, replyTo, ...fields }: Where = {}) {
    if (topic) topics.add(`${chat}/${topic}`);
    // In a topic, a message that replies to nothing points at the message that opened the topic.
    const opening = topic && { message_id: topic, from: BOT, ...placeOf(chat), forum_topic_created: { name: 'Topic' } };
    const message = {
      message_id: nextId(),
      from: userOf(user, username),
      ...placeOf(chat, topic),
      ...(text !== undefined && { text, entities: detectEntities(text) }),
      ...(typeof fields.caption === 'string' && { caption_entities: detectEntities(fields.caption) }),
      reply_to_message: replyTo ? ('message' in replyTo ? replyTo.message : wireMessage(replyTo)) : opening,
      ...fields,
    };
    return { ...updates.add({ message }), message };
  }

  function store(content: Uint8Array | string) {
    const [id, bytes] = [`file-${nextId()}`, Buffer.from(content)];
    files.set(id, bytes);
    return { file_id: id, file_unique_id: id, file_size: bytes.length };
  }

  const actions = {
    say,
    /** Several sizes may be given, smallest first. */
    photo(sizes: Uint8Array | Uint8Array[], where: Where = {}) {
      const side = (index: number) => ({ width: 320 * (index + 1), height: 240 * (index + 1) });
      return say(undefined, { photo: [sizes].flat().map((bytes, i) => ({ ...store(bytes), ...side(i) })), ...where });
    },
    document: (name: string, content: Uint8Array | string, { mimeType, ...where }: Where = {}) =>
      say(undefined, { document: { ...store(content), file_name: name, mime_type: mimeType }, ...where }),
    voice: (content: Uint8Array | string, where: Where = {}) =>
      say(undefined, { voice: { ...store(content), duration: 2, mime_type: 'audio/ogg' }, ...where }),
    press(message: SentMessage, label: string | RegExp, user = 42) {
      const button = message.buttons.find(({ text }) =>
        typeof label === 'string' ? text.includes(label) : label.test(text),
      );
      if (!button) throw new Error(`No button ${label} under "${message.text}"`);
      const id = `query-${nextId()}`;
      openQueries.add(id);
      const query = { id, from: userOf(user), chat_instance: '1', message: wireMessage(message), data: button.data };
      return updates.add({ callback_query: query });
    },
    /** Presses the Stop button of a draft. */
    stopDraft: ({ chat, topic, id }: { chat: number; topic?: number; id: number }) =>
      updates.add({ stopped_message_generation: { chat: chatOf(chat), message_thread_id: topic, draft_id: id } }),
  };
  return { actions, files, topics, openQueries };
}
