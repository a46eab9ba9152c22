import { createHash, randomBytes, timingSafeEqual } from 'node:crypto';

export function sha256(content: string | Uint8Array): string {
  return createHash('sha256').update(content).digest('hex');
}

/** Compares in time that tells nothing of either value. */
export function isSameSecret(given: string, expected: string): boolean {
  return timingSafeEqual(Buffer.from(sha256(given)), Buffer.from(sha256(expected)));
}

export function randomId(bytes: number): string {
  return randomBytes(bytes).toString('hex');
}
