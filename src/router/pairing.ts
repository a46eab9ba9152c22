import { randomInt } from 'node:crypto';
import { z } from 'zod';
import type { Channel, Sender } from '../channels/channel.ts';
import type { Store } from '../store/store.ts';
import { type Clock, MINUTE } from '../util/clock.ts';
import { sha256 } from '../util/secret.ts';
import { safeName } from './user-message.ts';

/** No 0, 1, I or O, which are mistaken for each other. Ten of these are 50 bits. */
const ALPHABET = 'ABCDEFGHJKLMNPQRSTUVWXYZ23456789';
const CODE_LENGTH = 10;
const LIFETIME_MS = 15 * MINUTE;
const MAX_GUESSES_EACH = 5;
const MAX_GUESSES_IN_ALL = 100;

/** The code in `CODE` or `/start CODE`. */
export function codeIn(text: string): string | undefined {
  return new RegExp(`^(?:/start\\s+)?([A-Z0-9]{${CODE_LENGTH}})$`, 'i').exec(text.trim())?.[1]?.toUpperCase();
}

/** Codes' hashes with their expiry, or senders with their guesses. Stored, as any process may print or be sent one. */
const numbersByName = (): z.ZodType<Record<string, number>> => z.record(z.string(), z.number());

function mayGuess(guesses: Record<string, number>, sender: string): boolean {
  const byAll = Object.values(guesses).reduce((sum, count) => sum + count, 0);
  return (guesses[sender] ?? 0) < MAX_GUESSES_EACH && byAll < MAX_GUESSES_IN_ALL;
}

/** How a channel with no owner gets one: by a code that only someone at the console can know. */
export class Pairing {
  constructor(
    private readonly store: Store,
    private readonly clock: Clock,
    private readonly announce: (line: string) => void,
  ) {}

  /** Prints a new code. */
  async offer(channel: Channel): Promise<void> {
    const code = Array.from({ length: CODE_LENGTH }, () => ALPHABET.charAt(randomInt(ALPHABET.length))).join('');
    await this.store.settings.change(`pairing ${channel.name}`, numbersByName(), (codes) => ({
      ...this.unexpired(codes),
      [sha256(code)]: this.clock.now() + LIFETIME_MS,
    }));
    await this.store.settings.set(`guesses ${channel.name}`, undefined);
    const link = channel.pairingLink?.(code);
    const ways = `${link ? `open ${link} or ` : ''}send the bot this code: ${code}`;
    this.announce(`No owner yet. To become the owner, within ${LIFETIME_MS / MINUTE} minutes ${ways}`);
  }

  /** Prints a new code if the last has expired. */
  async renew(channel: Channel): Promise<void> {
    if (Object.keys(await this.liveCodes(channel)).length === 0) await this.offer(channel);
  }

  /** Says whether the code made its sender the owner. */
  async redeem(channel: Channel, sender: Sender, code: string): Promise<boolean> {
    const who = `user ${sender.id}`;
    const before = await this.store.settings.change(`guesses ${channel.name}`, numbersByName(), (guesses = {}) =>
      mayGuess(guesses, who) ? { ...guesses, [who]: (guesses[who] ?? 0) + 1 } : guesses,
    );
    if (!mayGuess(before ?? {}, who)) return false;
    if (!Object.hasOwn(await this.liveCodes(channel), sha256(code))) return false;
    const name = safeName(sender.name);
    if (!(await this.store.people.saveFirstOwner({ channel: channel.name, id: sender.id, name }))) return false;
    await this.store.settings.set(`pairing ${channel.name}`, undefined);
    this.announce(`${name} (id ${sender.id}) is now the owner.`);
    return true;
  }

  private async liveCodes(channel: Channel): Promise<Record<string, number>> {
    return this.unexpired(await this.store.settings.get(`pairing ${channel.name}`, numbersByName()));
  }

  private unexpired(codes: Record<string, number> = {}): Record<string, number> {
    return Object.fromEntries(Object.entries(codes).filter(([, expiresAt]) => expiresAt > this.clock.now()));
  }
}
