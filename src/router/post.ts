import { addressOf } from '../channels/address.ts';
import { type Address, type Channel, DeliveryError } from '../channels/channel.ts';
import type { Reply } from '../feature.ts';
import type { Runtime } from '../runtime.ts';
import type { Hold } from '../store/database.ts';
import type { Delivery, QueuedDelivery } from '../store/outbox.ts';
import type { Store } from '../store/store.ts';
import { backoff, SECOND } from '../util/clock.ts';
import { messageOf } from '../util/errors.ts';
import { randomId } from '../util/secret.ts';
import type { SessionLog } from './session-log.ts';

/** The way out: every reply is cleared of secrets, cut into parts and stored, and then sent part by part. */
export class Post {
  /** Parts that were sent while the database could not record it. They must not be sent again. */
  private readonly unrecorded = new Set<string>();

  constructor(
    private readonly runtime: Runtime,
    private readonly store: Store,
    private readonly channels: ReadonlyMap<string, Channel>,
    private readonly sessionLog: SessionLog,
  ) {}

  /** Makes the parts, for a caller that stores them in a transaction of its own. */
  async prepare(to: Address, reply: Reply): Promise<Delivery[]> {
    const given = typeof reply === 'string' ? { text: reply } : reply;
    const message = { ...given, text: this.runtime.redact(given.text).toWellFormed() };
    const parts = (await this.channels.get(to.channel)?.split?.(message)) ?? [message];
    return parts.map((part) => ({ to: addressOf(to), part }));
  }

  /** Resolves once the reply is stored. With `once`, a second reply with the same key is dropped. */
  async send(to: Address | readonly Address[], reply: Reply, once?: string): Promise<void> {
    const deliveries = await Promise.all([to].flat().map((address) => this.prepare(address, reply)));
    await this.store.outbox.add(deliveries.flat(), once);
  }

  /** The bytes are copied first, so that what is sent is the file as it is now. */
  async sendFile(to: Address, file: { name: string; bytes: Uint8Array; caption?: string }): Promise<void> {
    const id = randomId(16);
    await this.store.db.files.put(id, file.bytes);
    await this.send(to, { text: file.caption ?? '', file: { id, name: file.name } });
  }

  /** The worker of a chat's delivery lane. */
  async deliver(lane: string, hold?: Hold): Promise<number | undefined> {
    const next = await this.store.outbox.first(lane);
    const channel = next && this.channels.get(next.to.channel);
    // A reply for a channel that is off now stays for a later start.
    if (!next || !channel) return undefined;
    const waitMs = next.notBefore - this.runtime.clock.now();
    if (waitMs > 0) return waitMs;
    // While this process was paused, another may have taken the lane and sent the part.
    if (hold && !(await hold.isKept(this.store.db))) return undefined;
    const key = `${lane} ${next.id}`;
    try {
      if (!this.unrecorded.has(key)) await channel.send(next.to, next.part);
    } catch (error) {
      return this.afterFailure(next, error);
    }
    this.unrecorded.add(key);
    await this.store.outbox.remove(next);
    this.unrecorded.delete(key);
    return 0;
  }

  private async afterFailure(delivery: QueuedDelivery, error: unknown): Promise<number> {
    const { log, metrics } = this.runtime;
    const afterMs = backoff(delivery.attempts + 1, 250, 30 * SECOND);
    const next = error instanceof DeliveryError ? error.next : ({ kind: 'retry', afterMs } as const);
    const fields = { channel: delivery.to.channel, chat: delivery.to.chatId, cause: messageOf(error) };
    metrics.count('conure_failures_total', 'delivery');
    if (next.kind === 'moved') {
      await this.store.moveChat(delivery.to, next.newChatId);
      this.sessionLog.moveChat(delivery.to, next.newChatId);
    } else if (next.kind === 'drop') {
      log.warn('A reply was refused for good', fields);
      await this.store.outbox.remove(delivery);
    } else {
      log.warn('A reply could not be sent and will be tried again', { ...fields, after_ms: next.afterMs });
      await this.store.outbox.postpone(delivery.id, next.afterMs);
    }
    return 0;
  }
}
