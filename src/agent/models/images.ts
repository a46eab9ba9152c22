import type { ImageRef, Message } from '../../schema/formats/message.ts';
import { keepImages } from '../history/repair.ts';
import type { Image } from './client.ts';
import type { CallOptions } from './model.ts';

/** Claude's 10 MB an image and Gemini's 20 MB a request, as bytes before base64. */
const MAX_IMAGE_BYTES = 7_500_000;
const MAX_TOTAL_BYTES = 14_000_000;

const SIGNATURES: readonly (readonly [RegExp, ImageRef['mimeType']])[] = [
  [/^ffd8ff/, 'image/jpeg'],
  [/^89504e47/, 'image/png'],
  [/^47494638/, 'image/gif'],
  [/^52494646.{8}57454250/, 'image/webp'],
];

export function imageRefs(messages: readonly Message[]): ImageRef[] {
  return messages.flatMap((message) => (message.role === 'user' && message.images) || []);
}

/** Loads a request's images, newest first. One that is gone, too large or `refused` gives way to a note. */
export async function loadImages(
  messages: readonly Message[],
  load: CallOptions['loadImage'],
  refused: ReadonlySet<string>,
): Promise<{ messages: readonly Message[]; images: ReadonlyMap<string, Image> }> {
  const images = new Map<string, Image>();
  const refs = imageRefs(messages);
  if (refs.length === 0) return { messages, images };
  let room = MAX_TOTAL_BYTES;
  for (const ref of refs.reverse()) {
    const bytes = refused.has(ref.id) ? undefined : await load(ref);
    if (!bytes?.length || bytes.length > Math.min(room, MAX_IMAGE_BYTES)) continue;
    room -= bytes.length;
    const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    // Claude refuses an image whose declared type is not its real one.
    const mimeType = SIGNATURES.find(([start]) => start.test(buffer.toString('hex', 0, 12)))?.[1] ?? ref.mimeType;
    images.set(ref.id, { mimeType, base64: buffer.toString('base64') });
  }
  const why = 'sent here could not be passed on to you: too large, unreadable or no longer stored';
  return {
    images,
    messages: messages.map((m) => (m.role === 'user' ? keepImages(m, (id) => images.has(id), why) : m)),
  };
}
