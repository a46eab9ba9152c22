import type { IncomingMessage, ServerResponse } from 'node:http';
import type { MessageEntity } from 'grammy/types';
import { readBody, serve } from './http.ts';
import { people, wireMessage } from './telegram-people.ts';
import {
  BOT,
  checkButtons,
  checkCommands,
  checkText,
  checkUpload,
  demand,
  floodControl,
  MEGABYTE,
  type Params,
  Refusal,
  readParams,
  TOKEN,
  type Upload,
} from './telegram-rules.ts';
import { type Update, UpdateQueue } from './telegram-updates.ts';
import { until } from './wait.ts';

/** A message of the bot's, as it now stands in its chat. */
export interface SentMessage {
  id: number;
  chat: number;
  topic?: number;
  /** For a file, its caption. */
  text: string;
  entities: MessageEntity[];
  buttons: { text: string; data: string }[];
  file?: Upload & { kind: 'photo' | 'document' };
  edits: number;
}

/**
 * A refusal as `[code, description, parameters]`; `hang` never answers; `drop` cuts the connection before the call
 * takes effect, and `drop-after` once it has.
 */
export type Fault = [number, string, object?] | 'hang' | 'drop' | 'drop-after' | undefined;

export interface TelegramOptions {
  /** Whether getMe says that group messages are hidden from the bot. */
  privacyMode?: boolean;
  /** Answer 429 past Telegram's rates, as measured on this clock. */
  floodClock?: { now(): number };
}

export type FakeTelegram = Awaited<ReturnType<typeof startTelegram>>;

/** A strict stand-in for the Bot API on loopback. The caller closes it. */
export async function startTelegram({ privacyMode = false, floodClock }: TelegramOptions = {}) {
  let lastId = 0;
  const updates = new UpdateQueue();
  const { actions, files, topics, openQueries } = people(updates, () => ++lastId);
  const upgraded = new Map<number, number>();
  const checkRate = floodClock && floodControl(() => floodClock.now());
  const server = await serve((request, response) => void answer(request, response));
  const matching = (needle: string | RegExp, chat?: number): SentMessage[] =>
    telegram.messages
      .filter((message) => chat === undefined || message.chat === chat)
      .filter(({ text }) => (typeof needle === 'string' ? text.includes(needle) : needle.test(text)));

  const telegram = {
    ...actions,
    TOKEN,
    url: server.url,
    /** The `channels.telegram` section that points at this server, with user 42 as the owner and pacing off. */
    settings: { token: TOKEN, api_root: server.url, allowed_users: [42], max_sends_per_second: 0 },
    updates,
    files,
    /** By file id, the absolute path that getFile gives, as a server run with `--local` does. */
    localPaths: new Map<string, string>(),
    messages: [] as SentMessage[],
    drafts: [] as { id: number; chat: number; topic?: number; text: string }[],
    /** Every call as it arrived, refused or not. A file's download is the method `download`. */
    calls: [] as { method: string; params: Params }[],
    /** Calls that broke one of Telegram's rules, as `method: description`. Injected faults are not listed. */
    refused: [] as string[],
    /** Asked before each call. To delay the call, return a promise. */
    fault: undefined as ((method: string, params: Params) => Fault | Promise<Fault>) | undefined,
    callsTo: (method: string): Params[] =>
      telegram.calls.filter((call) => call.method === method).map(({ params }) => params),
    matching,
    /** The newest message that holds `needle`, once there is one. */
    waitFor: async (needle: string | RegExp, chat?: number) =>
      (await until(() => matching(needle, chat).at(-1), `a message with ${needle}`)) as SentMessage,
    unconfirmed: () => updates.pending.length,
    redeliver: (update: Update) => updates.offer(update, false),
    deleteTopic: (chat: number, topic: number) => topics.delete(`${chat}/${topic}`),
    /** Turns a group into a supergroup. `quietly` leaves out the service messages, so that only a send finds out. */
    upgrade(chat: number, newChat: number, quietly = false) {
      upgraded.set(chat, newChat);
      if (quietly) return;
      actions.say(undefined, { chat, migrate_to_chat_id: newChat });
      actions.say(undefined, { chat: newChat, migrate_from_chat_id: chat });
    },
    close() {
      updates.webhook = undefined;
      return server.close();
    },
  };

  function placeOf(params: Params) {
    const [chat, topic] = [Number(params.chat_id), params.message_thread_id];
    demand(Number.isInteger(chat) && chat !== 0, 'chat not found');
    if (upgraded.has(chat)) {
      const parameters = { migrate_to_chat_id: upgraded.get(chat) };
      throw new Refusal(400, 'Bad Request: group chat was upgraded to a supergroup chat', parameters);
    }
    demand(topic === undefined || topics.has(`${chat}/${topic}`), 'message thread not found');
    return { chat, topic };
  }

  function buttonsOf({ reply_markup }: Params) {
    checkButtons(reply_markup);
    const buttons = reply_markup?.inline_keyboard.flat() ?? [];
    return buttons.map((button) => ({
      text: button.text,
      data: 'callback_data' in button ? button.callback_data : '',
    }));
  }

  function contentOf(params: Params, kind: 'message' | 'draft' | 'caption') {
    demand(!params.parse_mode, 'this stand-in takes entities only');
    const [text = '', entities = []] =
      kind === 'caption' ? [params.caption, params.caption_entities] : [params.text, params.entities];
    checkText(text, entities, kind);
    return { text, entities, buttons: buttonsOf(params) };
  }

  function send(params: Params, kind?: 'photo' | 'document') {
    const fields = { ...placeOf(params), ...contentOf(params, kind ? 'caption' : 'message') };
    if (kind) checkUpload(params[kind], kind === 'photo');
    const message = { id: ++lastId, ...fields, edits: 0, ...(kind && { file: { ...(params[kind] as Upload), kind } }) };
    telegram.messages.push(message);
    return wireMessage(message);
  }

  function find(params: Params, purpose: string) {
    const { chat } = placeOf(params);
    const message = telegram.messages.find((sent) => sent.id === params.message_id && sent.chat === chat);
    demand(message, `message to ${purpose} not found`);
    return message;
  }

  function edit(params: Params, changes: Partial<SentMessage>) {
    const message = find(params, 'edit');
    demand(JSON.stringify({ ...message, ...changes }) !== JSON.stringify(message), 'message is not modified');
    return wireMessage(Object.assign(message, changes, { edits: message.edits + 1 }));
  }

  const methods: Record<string, (params: Params, response: ServerResponse) => unknown> = {
    getMe: () => ({ ...BOT, can_join_groups: true, can_read_all_group_messages: !privacyMode }),
    getUpdates: (params, response) => updates.poll(params, response),
    setWebhook: (params) => updates.setWebhook(params),
    deleteWebhook: (params) => updates.setWebhook({ ...params, url: '' }),
    setMyCommands: (params) => checkCommands(params.commands),
    sendMessage: (params) => send(params),
    sendPhoto: (params) => send(params, 'photo'),
    sendDocument: (params) => send(params, 'document'),
    editMessageText: (params) => edit(params, contentOf(params, 'message')),
    editMessageReplyMarkup: (params) => edit(params, { buttons: buttonsOf(params) }),
    deleteMessage: (params) => void telegram.messages.splice(telegram.messages.indexOf(find(params, 'delete')), 1),
    sendChatAction: (params) => demand(placeOf(params) && params.action, 'wrong parameter action in request'),
    sendMessageDraft(params) {
      const place = placeOf(params);
      demand(typeof params.chat_id === 'number' && place.chat > 0, 'TEXTDRAFT_PEER_INVALID');
      demand(Number.isInteger(params.draft_id) && params.draft_id !== 0, 'RANDOM_ID_INVALID');
      telegram.drafts.push({ id: Number(params.draft_id), ...place, text: contentOf(params, 'draft').text });
    },
    answerCallbackQuery(params) {
      demand((params.text ?? '').length <= 200, 'MESSAGE_TOO_LONG');
      demand(openQueries.delete(String(params.callback_query_id)), 'query is too old or query ID is invalid');
    },
    getFile({ file_id }) {
      const bytes = files.get(String(file_id));
      demand(bytes, 'invalid file_id');
      demand(bytes.length <= 20 * MEGABYTE, 'file is too big');
      return {
        file_id,
        file_unique_id: file_id,
        file_size: bytes.length,
        file_path: telegram.localPaths.get(String(file_id)) ?? `files/${file_id}`,
      };
    },
  };

  async function perform(method: string, params: Params, response: ServerResponse) {
    const result = method === 'download' ? files.get(String(params.file_id)) : methods[method];
    if (!result) throw new Refusal(404, 'Not Found');
    if (result instanceof Uint8Array) return result;
    checkRate?.(method, Number(params.chat_id));
    return JSON.stringify({ ok: true, result: (await result(params, response)) ?? true });
  }

  async function answer(request: IncomingMessage, response: ServerResponse) {
    const body = await readBody(request);
    if (!body) return;
    const [, isFile, token, name = ''] = /^(\/file)?\/bot([^/]*)\/(?:files\/)?(.*)$/.exec(request.url ?? '') ?? [];
    const method = isFile ? 'download' : name;
    const params = isFile ? { file_id: name } : readParams(request.headers['content-type'] ?? '', body);
    const refuse = (error_code: number, description: string, parameters?: object) =>
      response.writeHead(error_code).end(JSON.stringify({ ok: false, error_code, description, parameters }));
    response.setHeader('content-type', isFile ? 'application/octet-stream' : 'application/json');
    telegram.calls.push({ method, params });
    const fault = await telegram.fault?.(method, params);
    if (fault === 'hang') return;
    if (fault === 'drop') return response.destroy();
    if (Array.isArray(fault)) return refuse(...fault);
    try {
      if (token !== TOKEN) throw new Refusal(401, 'Unauthorized');
      const result = await perform(method, params, response);
      return fault === 'drop-after' ? response.destroy() : response.end(result);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      telegram.refused.push(`${method}: ${error.message}`);
      return refuse(error.code, error.message, error.parameters);
    }
  }

  // The server never times out an idle connection itself, which would race with a client that reuses it.
  server.server.keepAliveTimeout = 0;
  return telegram;
}
