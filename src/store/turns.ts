import { getThreadId } from '../channels/address.ts';
import type { Origin } from '../feature.ts';
import type { Message } from '../schema/formats/message.ts';
import type { Clock } from '../util/clock.ts';
import { type ClaimedInput, claimTurn, joinTurn, readLane, type Turn, type Verdict } from './claim.ts';
import { addReset, resetsOf } from './counters.ts';
import type { Database, Hold } from './database.ts';
import type { Input } from './inbox.ts';
import { checkLease, type Lease, LeaseLost, OWNED, updateOwned } from './lease.ts';
import { type Delivery, insertDeliveries } from './outbox.ts';
import { recordRun, type TaskRunEnd } from './tasks.ts';
import { appendMessages, insertResult } from './threads.ts';

export interface TurnEnd {
  /** Appended to the conversation's current thread. */
  messages?: readonly Message[];
  deliveries?: readonly Delivery[];
  /** Kept under the turn's id, for its Details button. */
  details?: string;
  reset?: boolean;
  taskRun?: TaskRunEnd;
}

/** A lane's one turn in progress, from its claim to the transaction that ends it. */
export class Turns {
  constructor(
    private readonly db: Database,
    private readonly clock: Clock,
  ) {}

  /**
   * Takes the lane's unfinished turn or starts its next. Else gives the milliseconds until one is ready, if any.
   * A suspect is taken only if `admitSuspect` says that no other is running.
   */
  claim(lane: string, admitSuspect = (): boolean => true, hold?: Hold): Promise<Turn | number | undefined> {
    return this.db.transaction(async (tx) => {
      await tx.lock(lane);
      // A worker that was paused before its claim must not take the turn back from the one that has it now.
      if (hold && !(await hold.isKept(tx))) return undefined;
      return claimTurn(tx, lane, this.clock.now(), admitSuspect);
    });
  }

  /** Adds what the turn's sender has sent since, or gives the milliseconds until the rest of a send is due. */
  join(lease: Lease): Promise<ClaimedInput[] | number> {
    return this.db.transaction(async (tx) => {
      await tx.lock(lease.lane);
      return joinTurn(tx, lease, this.clock.now());
    });
  }

  /**
   * Records that a call with side effects starts. Calls are numbered from 0 in the turn. False means that the turn has
   * got this far before, so the call must not be run, even if a checkpoint was lost.
   */
  startCall(lease: Lease, number: number): Promise<boolean> {
    return this.db.transaction(async (tx) => {
      await checkLease(tx, lease);
      const sql = 'UPDATE turns SET last_call = ? WHERE lane = ? AND last_call < ?';
      return (await tx.run(sql, number, lease.lane, number)) > 0;
    });
  }

  /** Sets the turn waiting, and queues its question. An owner who has written since denies it, as they would later. */
  ask(lease: Lease, question: string, waitMs: number, deliveries: readonly Delivery[]): Promise<void> {
    return this.db.transaction(async (tx) => {
      const now = this.clock.now();
      const set = 'question = ?, expires_at = ?, verdict = NULL, attempts = 0';
      await updateOwned(tx, lease, set, question, Math.ceil(now + waitMs));
      const behind = (await readLane(tx, lease.lane)).filter((row) => row.turn_id === null && !row.stopped);
      if (behind.some(({ body }) => (JSON.parse(body) as Input).origin.role === 'owner')) {
        return updateOwned(tx, lease, 'verdict = ?', JSON.stringify({ kind: 'superseded' }));
      }
      await insertDeliveries(tx, deliveries, now);
    });
  }

  /** Gives a waiting question its verdict. False means that it has one already, has expired or is gone. */
  answer(question: string, verdict: Verdict): Promise<boolean> {
    return this.db.transaction(async (tx) => {
      const [turn] = await tx.all<{ lane: string }>('SELECT lane FROM turns WHERE question = ?', question);
      if (!turn) return false;
      await tx.lock(turn.lane);
      const sql = 'UPDATE turns SET verdict = ? WHERE question = ? AND verdict IS NULL AND expires_at > ?';
      await tx.wake('turn', turn.lane);
      return (await tx.run(sql, JSON.stringify(verdict), question, this.clock.now())) > 0;
    });
  }

  /** Stops the sender's own inputs in a conversation and, for an owner, whatever runs there. Says how many. */
  stop(conversation: string, { role, sender }: Origin): Promise<number> {
    return this.db.transaction(async (tx) => {
      await tx.lock(conversation);
      const rows = await tx.all<{ lane: string; turn_id: string | null }>(
        `UPDATE inbox SET stopped = 1 WHERE conversation = ? AND stopped = 0 AND
           ((kind = 'message' AND sender = ?) OR (turn_id IS NOT NULL AND ? = 'owner')) RETURNING lane, turn_id`,
        conversation,
        sender.id,
        role,
      );
      for (const { lane, turn_id: turnId } of rows) {
        if (turnId !== null) await tx.signal({ kind: 'stop', turnId });
        await tx.wake('turn', lane);
      }
      return rows.length;
    });
  }

  async isStopped({ lane, turnId }: Lease): Promise<boolean> {
    return (
      (await this.db.all('SELECT 1 FROM inbox WHERE lane = ? AND turn_id = ? AND stopped = 1', lane, turnId)).length > 0
    );
  }

  /** Lets go of a turn at shutdown, so that the claim does not count as a death. */
  release(lease: Lease): Promise<void> {
    return this.db.transaction((tx) => updateOwned(tx, lease, 'attempts = 0'));
  }

  /** In one transaction: the history grows, the reply is queued, and the inputs and checkpoints go. */
  finish(lease: Lease, end: TurnEnd): Promise<{ threadId: string; more: boolean }> {
    const { lane, turnId } = lease;
    return this.db.transaction(async (tx) => {
      await tx.lock(lane);
      const now = this.clock.now();
      const [turn] = await tx.all<{ checkpointed: number }>(
        `DELETE FROM turns WHERE ${OWNED} RETURNING checkpointed`,
        lane,
        turnId,
        lease.number,
      );
      if (!turn) throw new LeaseLost();
      // The conversation is read now: the chat may have moved, or been reset beside a scheduled run.
      const [{ conversation } = { conversation: lane }] = await tx.all<{ conversation: string }>(
        'DELETE FROM inbox WHERE lane = ? AND turn_id = ? RETURNING conversation',
        lane,
        turnId,
      );
      await tx.lock(conversation);
      const threadId = getThreadId(conversation, await resetsOf(tx, conversation));
      const stamped = (end.messages ?? []).map((message) => ({ message, at: now }));
      await appendMessages(this.db, tx, threadId, stamped);
      if (end.details !== undefined) await insertResult(tx, turnId, threadId, end.details, now);
      if (end.reset) await addReset(tx, conversation);
      if (end.taskRun) await recordRun(tx, end.taskRun, now);
      await insertDeliveries(tx, end.deliveries ?? [], now);
      if (turn.checkpointed) await this.db.dropCheckpoints(tx, turnId);
      return { threadId, more: (await tx.all('SELECT 1 FROM inbox WHERE lane = ? LIMIT 1', lane)).length > 0 };
    });
  }
}
