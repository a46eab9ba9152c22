import type { Document, Message, PhotoSize } from 'grammy/types';
import { type Attachment, MAX_IMAGE_BYTES } from '../channel.ts';
import { MEGABYTE } from './api.ts';

/** What a message holds besides its text or caption. */
interface Content {
  /** The content in words. For a file or what is refused, only a label. */
  words: string;
  attachment?: Attachment;
  refusal?: string;
}

const UNSUPPORTED = {
  // An animation also comes as a document, so these are looked at first.
  animation: 'animations',
  video: 'videos',
  video_note: 'video messages',
  story: 'stories',
  game: 'games',
  invoice: 'invoices',
  paid_media: 'paid media',
  giveaway: 'giveaways',
} as const;

export function tooLarge(maxBytes: number): string {
  return `That file is too large: I can fetch at most ${maxBytes / MEGABYTE} MB from Telegram.`;
}

function photo(sizes: readonly PhotoSize[]): Content {
  const [best] = sizes
    .filter(({ file_size = 0 }) => file_size <= MAX_IMAGE_BYTES)
    .sort((a, b) => b.width * b.height - a.width * a.height);
  if (!best) return { words: '[photo]', refusal: 'That photo is too large: the model takes at most 3.75 MB.' };
  return {
    words: '[photo]',
    attachment: { kind: 'image', ref: best.file_id, mimeType: 'image/jpeg', size: best.file_size },
  };
}

function file(kind: Attachment['kind'], found: Document, maxBytes: number): Content {
  const { file_id: ref, file_name: name, mime_type: mimeType, file_size: size } = found;
  const words = name ? `[${kind}: ${name}]` : `[${kind}]`;
  if ((size ?? 0) > maxBytes) return { words, refusal: tooLarge(maxBytes) };
  return { words, attachment: { kind, ref, name, mimeType, size } };
}

const RICH_CONTAINERS = ['blocks', 'items', 'cells'];
const RICH_TEXTS = ['summary', 'text', 'expression', 'caption', 'credit'];

/** The words of a rich message. Its blocks change with each Bot API version, so it goes by field, not by type. */
function richWords(node: unknown, separator = '\n'): string {
  if (typeof node === 'string') return node;
  // A list within a list of blocks is a table's row.
  if (Array.isArray(node)) return node.map((child) => richWords(child, separator && ' | ')).join(separator);
  if (typeof node !== 'object' || node === null) return '';
  const pieces = Object.entries(node).map(([field, value]) => {
    if (RICH_CONTAINERS.includes(field)) return richWords(value);
    return RICH_TEXTS.includes(field) ? richWords(value, '') : '';
  });
  return pieces.filter(Boolean).join('\n') + ('url' in node ? ` (${node.url})` : '');
}

function inWords({
  sticker,
  location,
  venue,
  contact,
  poll,
  dice,
  checklist,
  rich_message,
}: Message): string | undefined {
  const labelled = (label: string, ...facts: (string | undefined)[]): string =>
    `[${label}: ${facts.filter(Boolean).join(', ')}]`;
  if (sticker) return sticker.emoji ?? '[sticker]';
  if (location)
    return labelled('location', venue?.title, venue?.address, `${location.latitude}, ${location.longitude}`);
  if (contact)
    return labelled('contact', `${contact.first_name} ${contact.last_name ?? ''}`.trim(), contact.phone_number);
  if (poll) return labelled('poll', poll.question, poll.options.map(({ text }) => text).join(' / '));
  if (checklist) return labelled('checklist', checklist.title, checklist.tasks.map(({ text }) => text).join(' / '));
  if (dice) return labelled('dice', dice.emoji, String(dice.value));
  return rich_message && richWords(rich_message);
}

/** Undefined for plain text, and for service messages such as "X joined the group". */
export function contentOf(message: Message, maxFileBytes: number): Content | undefined {
  for (const [field, name] of Object.entries(UNSUPPORTED)) {
    if (!(field in message)) continue;
    return {
      words: `[${field}]`,
      refusal: `I cannot read ${name}: send text, a photo, a voice message or a document.`,
    };
  }
  if (message.photo) return photo(message.photo);
  // Telegram's own name for a voice file ends in .oga, which some transcribers refuse.
  if (message.voice) return file('audio', { file_name: 'voice.ogg', ...message.voice }, maxFileBytes);
  if (message.audio) return file('audio', message.audio, maxFileBytes);
  if (message.document) return file('document', message.document, maxFileBytes);
  const words = inWords(message);
  return words === undefined ? undefined : { words };
}
