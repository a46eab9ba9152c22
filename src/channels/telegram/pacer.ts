import { type Clock, SECOND } from '../../util/clock.ts';
import { isGroup } from './api.ts';

/** Telegram counts messages and edits apart from signs, which are drafts and "typing". */
export type Budget = 'messages' | 'signs';

/** `burst` calls may go at once, and from then on one each `everyMs`. */
interface Rate {
  everyMs: number;
  burst: number;
}

// With their bursts these stay within 20 messages a minute in a group, and 40 signs in 30 s.
const PRIVATE: Rate = { everyMs: SECOND, burst: 4 };
const GROUP: Rate = { everyMs: 3.6 * SECOND, burst: 4 };
const SIGNS: Rate = { everyMs: 0.8 * SECOND, burst: 2 };
const UNPACED: Rate = { everyMs: 0, burst: 1 };
const SWEEP_ABOVE = 1000;

/** Keeps calls within Telegram's rates. With pacing off, only its own `retry_after` holds a call back. */
export class Pacer {
  /** For each budget, when the calls made so far will have been paid off. */
  private readonly paidAt = new Map<string, number>();
  private nextSendAt = 0;

  constructor(
    private readonly sendsPerSecond: number,
    private readonly clock: Clock,
  ) {}

  /** How long until the chat can take a message. */
  delay(chatId: string): number {
    const { everyMs, burst } = this.rateOf('messages', chatId);
    return Math.max(0, this.debt('messages', chatId) - everyMs * (burst - 1));
  }

  /** Resolves when a message may be sent, and counts it. */
  async turn(chatId: string): Promise<void> {
    const delay = this.delay(chatId);
    this.charge('messages', chatId);
    if (delay > 0) await this.clock.sleep(delay);
    const queued = this.queue();
    if (queued > 0) await this.clock.sleep(queued);
  }

  /** Counts a call that can be done without, if it can go now and leaves room for the messages that matter. */
  spare(budget: Budget, chatId: string): boolean {
    if (this.debt(budget, chatId) > (budget === 'signs' ? this.rateOf(budget, chatId).everyMs : 0)) return false;
    if (budget === 'messages') {
      if (this.nextSendAt > this.clock.now()) return false;
      this.queue();
    }
    this.charge(budget, chatId);
    return true;
  }

  /** Obeys a `retry_after`. */
  hold(budget: Budget, chatId: string, ms: number): void {
    const { everyMs, burst } = this.rateOf(budget, chatId);
    this.paidAt.set(`${budget} ${chatId}`, this.clock.now() + ms + everyMs * (burst - 1));
  }

  private rateOf(budget: Budget, chatId: string): Rate {
    if (this.sendsPerSecond === 0) return UNPACED;
    if (budget === 'signs') return SIGNS;
    return isGroup(chatId) ? GROUP : PRIVATE;
  }

  private debt(budget: Budget, chatId: string): number {
    return Math.max(0, (this.paidAt.get(`${budget} ${chatId}`) ?? 0) - this.clock.now());
  }

  private charge(budget: Budget, chatId: string): void {
    const now = this.clock.now();
    this.paidAt.set(`${budget} ${chatId}`, now + this.debt(budget, chatId) + this.rateOf(budget, chatId).everyMs);
    if (this.paidAt.size <= SWEEP_ABOVE) return;
    for (const [key, at] of this.paidAt) if (at <= now) this.paidAt.delete(key);
  }

  /** Takes the next place in the line that all chats share, and gives the wait for it. */
  private queue(): number {
    if (this.sendsPerSecond === 0) return 0;
    const now = this.clock.now();
    const at = Math.max(now, this.nextSendAt);
    this.nextSendAt = at + Math.ceil(SECOND / this.sendsPerSecond);
    return at - now;
  }
}
