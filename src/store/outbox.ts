import { chatKey } from '../channels/address.ts';
import type { Address, OutgoingPart } from '../channels/channel.ts';
import type { Clock } from '../util/clock.ts';
import type { Database, Transaction } from './database.ts';
import { isFirstTime } from './seen.ts';

export interface Delivery {
  to: Address;
  part: OutgoingPart;
}

export interface QueuedDelivery extends Delivery {
  id: number;
  attempts: number;
  notBefore: number;
}

export async function insertDeliveries(tx: Transaction, deliveries: readonly Delivery[], now: number): Promise<void> {
  for (const { to, part } of deliveries) {
    const sql = 'INSERT INTO outbox (lane, address, part, at) VALUES (?, ?, ?, ?)';
    await tx.run(sql, chatKey(to), JSON.stringify(to), JSON.stringify(part), now);
  }
  for (const lane of new Set(deliveries.map(({ to }) => chatKey(to)))) await tx.wake('delivery', lane);
}

/** Parts of replies that are not sent yet, in one lane a chat. */
export class Outbox {
  constructor(
    private readonly db: Database,
    private readonly clock: Clock,
  ) {}

  /** Queues the parts, unless `once` has been used before. Says whether it did. */
  add(deliveries: readonly Delivery[], once?: string): Promise<boolean> {
    return this.db.transaction(async (tx) => {
      if (once !== undefined && !(await isFirstTime(tx, once, this.clock.now()))) return false;
      await insertDeliveries(tx, deliveries, this.clock.now());
      return true;
    });
  }

  async first(lane: string): Promise<QueuedDelivery | undefined> {
    const [row] = await this.db.all<{
      id: number;
      address: string;
      part: string;
      attempts: number;
      not_before: number;
    }>('SELECT id, address, part, attempts, not_before FROM outbox WHERE lane = ? ORDER BY id LIMIT 1', lane);
    if (!row) return undefined;
    const { id, attempts, not_before: notBefore } = row;
    return { id, attempts, notBefore, to: JSON.parse(row.address), part: JSON.parse(row.part) };
  }

  /** Whether a part for one of these channels could be sent right now. */
  async hasDue(channels: readonly string[]): Promise<boolean> {
    const sql = 'SELECT lane FROM outbox GROUP BY lane HAVING max(not_before) <= ?';
    const lanes = await this.db.all<{ lane: string }>(sql, this.clock.now());
    return lanes.some(({ lane }) => channels.some((channel) => lane.startsWith(`${channel}_`)));
  }

  async remove({ id, part }: QueuedDelivery): Promise<void> {
    await this.db.run('DELETE FROM outbox WHERE id = ?', id);
    // The part is gone whatever comes of this, and its id may be given to the next.
    if (part.file) await this.db.files.remove(part.file.id).catch(() => {});
  }

  async postpone(id: number, waitMs: number): Promise<void> {
    const until = Math.ceil(this.clock.now() + waitMs);
    await this.db.run('UPDATE outbox SET attempts = attempts + 1, not_before = ? WHERE id = ?', until, id);
  }
}
