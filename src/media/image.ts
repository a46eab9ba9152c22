import { imageMeta } from 'image-meta';
import { MAX_IMAGE_BYTES } from '../channels/channel.ts';
import type { ImageRef } from '../schema/formats/message.ts';
import { megabytes } from '../util/content.ts';

const MAX_SIDE = 8000;
const AS_PHOTO = 'send it as a photo rather than a file, or make it smaller';

type ImageVerdict =
  { kind: 'usable'; mimeType: ImageRef['mimeType'] } | { kind: 'refused'; reason: string } | { kind: 'other' };

/** The types that models take, each with its first bytes and a test that its last ones arrived. */
const FORMATS: readonly { mimeType: ImageRef['mimeType']; start: RegExp; isWhole(bytes: Buffer): boolean }[] = [
  {
    mimeType: 'image/jpeg',
    start: /^ffd8ff/,
    isWhole: (bytes) => bytes.includes('ffd9', bytes.indexOf('ffda', 0, 'hex'), 'hex'),
  },
  { mimeType: 'image/png', start: /^89504e470d0a1a0a/, isWhole: (bytes) => bytes.includes('IEND') },
  { mimeType: 'image/gif', start: /^474946383[79]61/, isWhole: (bytes) => bytes.includes('003b', 0, 'hex') },
  {
    mimeType: 'image/webp',
    start: /^52494646.{8}57454250/,
    isWhole: (bytes) => bytes.readUInt32LE(4) + 8 <= bytes.length,
  },
];

export function isModelImageType(mimeType: string | undefined): boolean {
  return FORMATS.some((format) => format.mimeType === mimeType);
}

export function imageSizeRefusal(size: number): string | undefined {
  if (size <= MAX_IMAGE_BYTES) return undefined;
  return `That image is too large (${megabytes(size)}, and models take ${megabytes(MAX_IMAGE_BYTES)}): ${AS_PHOTO}.`;
}

function measure(bytes: Buffer): { width: number; height: number } | undefined {
  try {
    return imageMeta(bytes);
  } catch {
    return undefined;
  }
}

/** Judges by the bytes alone. An image that a provider refuses would fail every later turn of its chat too. */
export function inspectImage(content: Uint8Array): ImageVerdict {
  const bytes = Buffer.from(content.buffer, content.byteOffset, content.byteLength);
  const format = FORMATS.find(({ start }) => start.test(bytes.toString('hex', 0, 12)));
  if (!format) return { kind: 'other' };
  const tooLarge = imageSizeRefusal(bytes.length);
  if (tooLarge) return { kind: 'refused', reason: tooLarge };
  const size = format.isWhole(bytes) ? measure(bytes) : undefined;
  if (!size?.height)
    return { kind: 'refused', reason: 'That image is damaged or incomplete, so please send it again.' };
  if (Math.max(size.width, size.height) > MAX_SIDE) {
    const reason = `That image is too large (${size.width} × ${size.height} pixels, and models take ${MAX_SIDE} a side): ${AS_PHOTO}.`;
    return { kind: 'refused', reason };
  }
  return { kind: 'usable', mimeType: format.mimeType };
}
