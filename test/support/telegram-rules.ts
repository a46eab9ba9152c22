// What the Bot API refuses, in its own words. Where it silently drops something, the stand-in refuses that too.
import type { InlineKeyboardMarkup, MessageEntity } from 'grammy/types';

export const TOKEN = '7000001:stand-in-token-0123456789-abcdefghij';
export const BOT = { id: 7000001, is_bot: true, first_name: 'Conure', username: 'conure_test_bot' };
export const MEGABYTE = 1024 * 1024;

export interface Upload {
  name: string;
  bytes: Buffer;
}

export interface Params {
  chat_id?: number | string;
  message_id?: number;
  message_thread_id?: number;
  text?: string;
  caption?: string;
  entities?: MessageEntity[];
  caption_entities?: MessageEntity[];
  reply_markup?: InlineKeyboardMarkup;
  photo?: Upload;
  document?: Upload;
  commands?: { command: string; description: string }[];
  allowed_updates?: string[];
  [other: string]: unknown;
}

export class Refusal extends Error {
  constructor(
    readonly code: number,
    description: string,
    readonly parameters?: object,
  ) {
    super(description);
  }
}

export function demand(condition: unknown, complaint: string): asserts condition {
  if (!condition) throw new Refusal(400, `Bad Request: ${complaint}`);
}

const STYLES = ['bold', 'italic', 'underline', 'strikethrough', 'spoiler'];
const isCode = (entity: MessageEntity) => entity.type === 'code' || entity.type === 'pre';
const isQuote = (entity: MessageEntity) => entity.type.endsWith('blockquote');
const endOf = (entity: MessageEntity) => entity.offset + entity.length;

function mayHold(outer: MessageEntity, inner: MessageEntity) {
  if (isQuote(outer)) return !isQuote(inner);
  if (isCode(outer) || isCode(inner)) return false;
  return STYLES.includes(outer.type) || STYLES.includes(inner.type);
}

function checkEntities(text: string, entities: MessageEntity[]) {
  demand(entities.length <= 100, 'entities past the hundredth would be dropped');
  const urls = entities.flatMap((entity) => (entity.type === 'text_link' ? [entity.url] : []));
  demand(Buffer.byteLength(urls.join('')) <= 9500, 'ENTITIES_TOO_LONG');
  for (const url of urls) {
    demand(
      /^(https?:\/\/[^/\s.]+(\.[^/\s.]+)+(\/\S*)?|tg:\/\/user\?id=\d+)$/.test(url),
      `entity URL '${url}' is invalid`,
    );
  }
  const sorted = entities.toSorted((a, b) => a.offset - b.offset || b.length - a.length);
  for (const [index, entity] of sorted.entries()) {
    const isInside = entity.offset >= 0 && entity.length > 0 && endOf(entity) <= text.length;
    demand(isInside, "can't parse entities: an entity lies outside the text");
    demand(text.slice(entity.offset, endOf(entity)).isWellFormed(), 'entity ends in a middle of a UTF-16 symbol');
    for (const inner of sorted.slice(index + 1).filter(({ offset }) => offset < endOf(entity))) {
      demand(endOf(inner) <= endOf(entity), "can't parse entities: entities overlap");
      demand(mayHold(entity, inner), `can't parse entities: ${inner.type} inside ${entity.type}`);
    }
  }
}

export function checkText(
  text: string,
  entities: MessageEntity[] = [],
  kind: 'message' | 'draft' | 'caption' = 'message',
) {
  demand(kind !== 'message' || /[^\s\p{Cc}\u200b-\u200f\u2060\u2800]/u.test(text), 'message text is empty');
  demand(text.isWellFormed(), 'strings must be encoded in UTF-8');
  if (kind === 'caption') demand(text.length <= 1024, 'message caption is too long');
  demand(text.length <= 4096, 'message is too long');
  checkEntities(text, entities);
}

export function checkButtons(markup: Params['reply_markup']) {
  for (const button of markup?.inline_keyboard.flat() ?? []) {
    const bytes = 'callback_data' in button ? Buffer.byteLength(button.callback_data) : 0;
    demand(button.text && bytes >= 1 && bytes <= 64, 'BUTTON_DATA_INVALID');
  }
}

export function checkCommands(commands: Params['commands']) {
  demand(commands && commands.length <= 100, 'BOT_COMMANDS_TOO_MUCH');
  for (const { command, description } of commands) {
    demand(/^[a-z0-9_]{1,32}$/.test(command), 'BOT_COMMAND_INVALID');
    demand(description.length >= 1 && description.length <= 256, 'BOT_COMMAND_DESCRIPTION_INVALID');
  }
}

export function checkUpload(upload: Upload | undefined, isPhoto: boolean) {
  demand(upload?.bytes?.length, 'file must be non-empty');
  if (upload.bytes.length > 50 * MEGABYTE) throw new Refusal(413, 'Request Entity Too Large');
  if (!isPhoto) return;
  demand(upload.bytes.length <= 10 * MEGABYTE, 'file is too big for a photo');
  demand(/^(\xff\xd8|\x89PNG|RIFF)/.test(upload.bytes.toString('latin1', 0, 4)), 'IMAGE_PROCESS_FAILED');
}

/** Counts calls in sliding windows and answers 429 past Telegram's published rates. */
export function floodControl(now: () => number) {
  const history = new Map<string, number[]>();
  const count = (key: string, most: number, seconds: number) => {
    const recent = (history.get(key) ?? []).filter((at) => at > now() - seconds * 1000);
    if (recent.length >= most) {
      throw new Refusal(429, `Too Many Requests: retry after ${seconds}`, { retry_after: seconds });
    }
    history.set(key, [...recent, now()]);
  };
  return (method: string, chat: number) => {
    if (method === 'sendChatAction' || method === 'sendMessageDraft') {
      count(`short signs ${chat}`, 20, 5);
      count(`long signs ${chat}`, 40, 30);
    } else if (/^(send|editMessageText)/.test(method)) {
      count('all', 30, 1);
      count(`chat ${chat}`, chat < 0 ? 20 : 65, 60);
    }
  };
}

const JSON_FIELDS = ['chat_id', 'message_thread_id', 'caption_entities', 'reply_markup'];

/** A call's parameters, from JSON or from a multipart upload. */
export function readParams(contentType: string, body: Buffer): Params {
  const boundary = /boundary=(.+)/.exec(contentType)?.[1];
  if (!boundary) return body.length ? JSON.parse(body.toString()) : {};
  const fields: Params = {};
  for (const section of `\r\n${body.toString('latin1')}`.split(`\r\n--${boundary}`).slice(1, -1)) {
    const gap = section.indexOf('\r\n\r\n');
    const headers = Buffer.from(section.slice(0, gap), 'latin1').toString();
    const bytes = Buffer.from(section.slice(gap + 4), 'latin1');
    const field = /\bname="([^"]+)"/.exec(headers)?.[1] ?? '';
    const name = /filename="?([^";\r]+)/.exec(headers)?.[1];
    if (name) fields[field] = { name, bytes };
    else fields[field] = JSON_FIELDS.includes(field) ? JSON.parse(bytes.toString()) : bytes.toString();
  }
  for (const [field, value] of Object.entries(fields)) {
    if (typeof value === 'string' && value.startsWith('attach://')) fields[field] = fields[value.slice(9)];
  }
  return fields;
}
