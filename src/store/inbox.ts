import { conversationKey } from '../channels/address.ts';
import type { Attachment, Quotation } from '../channels/channel.ts';
import type { Origin } from '../feature.ts';
import type { ImageRef } from '../schema/formats/message.ts';
import type { Clock } from '../util/clock.ts';
import type { Database, Transaction } from './database.ts';
import { isFirstTime, wasSeen } from './seen.ts';

interface InputBase {
  /** Unique among all inputs, and the same for a repeated delivery. */
  key: string;
  origin: Origin;
  at: number;
}

export interface MessageInput extends InputBase {
  kind: 'message';
  text: string;
  attachments?: Attachment[];
  quotations?: Quotation[];
  refusal?: string;
  /** Whether the next message may be the rest of the same send. */
  continues?: boolean;
  /** What the attachments came to, kept so that a restart does not fetch or transcribe them again. */
  content?: { texts: string[]; images: ImageRef[]; problems: string[] };
}

interface CommandInput extends InputBase {
  kind: 'command';
  name: string;
  args: string;
}

export interface TaskInput extends InputBase {
  kind: 'task';
  taskId: string;
  dueAt: number;
}

export type Input = MessageInput | CommandInput | TaskInput;

type Admission = { kind: 'stored' } | { kind: 'repeat' } | { kind: 'full'; oldestAt: number };

export async function insertInput(tx: Transaction, lane: string, input: Input, now: number, holdMs = 0): Promise<void> {
  await tx.run(
    'INSERT INTO inbox (lane, conversation, kind, sender, body, at, hold_until) VALUES (?, ?, ?, ?, ?, ?, ?)',
    lane,
    conversationKey(input.origin),
    input.kind,
    input.origin.sender.id,
    JSON.stringify(input),
    now,
    holdMs > 0 ? now + holdMs : 0,
  );
  await tx.wake('turn', lane);
}

/** What has been taken from the channels and is not answered yet. */
export class Inbox {
  constructor(
    private readonly db: Database,
    private readonly clock: Clock,
  ) {}

  /** Stores an input at the end of its conversation's lane. An owner's also denies a call that waits there. */
  admit(input: Input, options: { limit: number; holdMs?: number }): Promise<Admission> {
    const lane = conversationKey(input.origin);
    return this.db.transaction(async (tx) => {
      await tx.lock(lane);
      const now = this.clock.now();
      if (!(await isFirstTime(tx, input.key, now))) return { kind: 'repeat' };
      const [queue] = await tx.all<{ length: number; oldest: number }>(
        'SELECT count(*) AS length, min(at) AS oldest FROM inbox WHERE lane = ?',
        lane,
      );
      if (queue && queue.length > 0 && input.origin.role === 'owner') {
        await tx.run(
          'UPDATE turns SET verdict = ? WHERE lane = ? AND question IS NOT NULL AND verdict IS NULL',
          JSON.stringify({ kind: 'superseded' }),
          lane,
        );
        await tx.wake('turn', lane);
      }
      if (queue && queue.length >= options.limit) return { kind: 'full', oldestAt: queue.oldest };
      await insertInput(tx, lane, input, now, options.holdMs);
      return { kind: 'stored' };
    });
  }

  wasSeen(key: string): Promise<boolean> {
    return wasSeen(this.db, key);
  }

  /** Whether the sender's last message is still waiting for the rest of its send. */
  async awaitsMore(lane: string, senderId: string): Promise<boolean> {
    const [last] = await this.db.all<{ hold_until: number }>(
      'SELECT hold_until FROM inbox WHERE lane = ? AND sender = ? ORDER BY id DESC LIMIT 1',
      lane,
      senderId,
    );
    return last !== undefined && last.hold_until > this.clock.now();
  }

  async update(id: number, input: Input): Promise<void> {
    await this.db.run('UPDATE inbox SET body = ? WHERE id = ?', JSON.stringify(input), id);
  }

  /** How many inputs a lane has, and whether its turn waits for an approval. */
  async queue(lane: string): Promise<{ length: number; waiting: boolean }> {
    const [row] = await this.db.all<{ length: number; waiting: number }>(
      `SELECT (SELECT count(*) FROM inbox WHERE lane = ?) AS length,
              (SELECT count(*) FROM turns WHERE lane = ? AND question IS NOT NULL AND verdict IS NULL) AS waiting`,
      lane,
      lane,
    );
    return { length: row?.length ?? 0, waiting: Boolean(row?.waiting) };
  }
}
