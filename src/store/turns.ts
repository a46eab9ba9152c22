import type { ApprovalScope } from '../agent/tools/tool.ts';
import { getThreadId } from '../channels/address.ts';
import type { Origin } from '../feature.ts';
import type { Message } from '../schema/formats/message.ts';
import type { Clock } from '../util/clock.ts';
import { randomId } from '../util/secret.ts';
import { addReset, resetsOf } from './counters.ts';
import type { Database, Hold, Transaction } from './database.ts';
import type { Input } from './inbox.ts';
import { type Delivery, insertDeliveries } from './outbox.ts';
import { recordRun, type TaskRunEnd } from './tasks.ts';
import { appendMessages, insertResult } from './threads.ts';

/** The right to work on a turn. Each claim makes a new one, and every write under an older one is refused. */
export interface Lease {
  lane: string;
  turnId: string;
  number: number;
  /** Whether the turn may have a checkpoint from an earlier claim. */
  checkpointed: boolean;
}

export class LeaseLost extends Error {
  constructor() {
    super('Another worker has taken this turn over');
  }
}

export type Verdict =
  { kind: 'approved'; scope: ApprovalScope; by: string } | { kind: 'denied' | 'expired' | 'superseded' };

export interface ClaimedInput {
  id: number;
  input: Input;
  /** False when an earlier claim of the turn had it already. */
  isNew: boolean;
}

export interface Turn {
  lease: Lease;
  threadId: string;
  inputs: [ClaimedInput, ...ClaimedInput[]];
  /** Earlier claims in a row that ended with no step completed. */
  deaths: number;
  /** The answer to the last question that the turn asked. */
  answered?: { question: string; verdict: Verdict };
}

export interface TurnEnd {
  /** Appended to the conversation's current thread. */
  messages?: readonly Message[];
  deliveries?: readonly Delivery[];
  /** Kept under the turn's id, for its Details button. */
  details?: string;
  reset?: boolean;
  taskRun?: TaskRunEnd;
}

interface TurnRow {
  id: string;
  lease: number;
  attempts: number;
  checkpointed: number;
  question: string | null;
  expires_at: number | null;
  verdict: string | null;
  /** The first input that joined after a death, while no step has been completed since. */
  late_from: number | null;
}

interface InboxRow {
  id: number;
  conversation: string;
  kind: Input['kind'];
  sender: string;
  body: string;
  hold_until: number;
  stopped: number;
  turn_id: string | null;
}

export const MAX_DEATHS = 5;
/** From this many deaths on a turn is a suspect. Suspects run one at a time, so that only the guilty reach the limit. */
const SUSPECT_AFTER = 3;
const SUSPECT_WAIT_MS = 250;

const OWNED = 'lane = ? AND id = ? AND lease = ?';

async function updateOwned(tx: Transaction, lease: Lease, set: string, ...params: (string | number)[]): Promise<void> {
  await tx.lock(lease.lane);
  const changed = await tx.run(
    `UPDATE turns SET ${set} WHERE ${OWNED}`,
    ...params,
    lease.lane,
    lease.turnId,
    lease.number,
  );
  if (changed === 0) throw new LeaseLost();
}

/** Notes a completed step, which starts the count of deaths anew. */
export function markProgress(tx: Transaction, lease: Lease): Promise<void> {
  return updateOwned(tx, lease, 'attempts = 0, checkpointed = 1, late_from = NULL');
}

/** Fails the transaction if another worker has taken the turn. */
export function checkLease(tx: Transaction, lease: Lease): Promise<void> {
  return updateOwned(tx, lease, 'lease = lease');
}

function readLane(tx: Transaction, lane: string): Promise<InboxRow[]> {
  const columns = 'id, conversation, kind, sender, body, hold_until, stopped, turn_id';
  return tx.all<InboxRow>(`SELECT ${columns} FROM inbox WHERE lane = ? ORDER BY id`, lane);
}

/** The rows at the front of a lane that make one turn: one person's messages in a row, or one other input. */
function leadingRun(rows: readonly InboxRow[]): InboxRow[] {
  const [first] = rows;
  if (first?.kind !== 'message') return rows.slice(0, 1);
  const end = rows.findIndex(
    (row) => row.kind !== 'message' || row.sender !== first.sender || row.stopped !== first.stopped,
  );
  return rows.slice(0, end < 0 ? undefined : end);
}

async function assign(tx: Transaction, rows: readonly InboxRow[], turnId: string): Promise<ClaimedInput[]> {
  for (const row of rows) {
    if (row.turn_id === null) await tx.run('UPDATE inbox SET turn_id = ? WHERE id = ?', turnId, row.id);
  }
  return rows.map((row) => ({ id: row.id, input: JSON.parse(row.body), isNew: row.turn_id === null }));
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
      const now = this.clock.now();
      const [row] = await tx.all<TurnRow>('SELECT * FROM turns WHERE lane = ?', lane);
      const deaths = row?.attempts ?? 0;
      // What came after the first death did not cause it, and gets a turn of its own.
      if (row?.late_from && deaths >= MAX_DEATHS) {
        await tx.run('UPDATE inbox SET turn_id = NULL WHERE lane = ? AND id >= ?', lane, row.late_from);
      }
      const queue = await readLane(tx, lane);
      const rows = row ? queue.filter(({ turn_id }) => turn_id === row.id) : leadingRun(queue);
      const [first] = rows;
      if (!first) return undefined;
      const readyAt = row ? (row.verdict === null && row.expires_at) || 0 : (rows.at(-1)?.hold_until ?? 0);
      if (readyAt > now && !first.stopped) return readyAt - now;
      if (deaths >= SUSPECT_AFTER && deaths < MAX_DEATHS && !admitSuspect()) return SUSPECT_WAIT_MS;

      const verdict = row?.question ? (row.verdict ?? JSON.stringify({ kind: 'expired' })) : null;
      const turnId = row?.id ?? randomId(8);
      const lease = { lane, turnId, number: (row?.lease ?? 0) + 1, checkpointed: Boolean(row?.checkpointed) };
      await tx.run(
        `INSERT INTO turns (lane, id, lease, attempts) VALUES (?, ?, ?, 1) ON CONFLICT (lane)
         DO UPDATE SET lease = excluded.lease, attempts = turns.attempts + 1, verdict = ?`,
        lane,
        turnId,
        lease.number,
        verdict,
      );
      return {
        lease,
        threadId: getThreadId(first.conversation, await resetsOf(tx, first.conversation)),
        inputs: (await assign(tx, rows, turnId)) as Turn['inputs'],
        deaths,
        answered: row?.question && verdict ? { question: row.question, verdict: JSON.parse(verdict) } : undefined,
      };
    });
  }

  /** Adds what the turn's sender has sent since, or gives the milliseconds until the rest of a send is due. */
  join(lease: Lease): Promise<ClaimedInput[] | number> {
    return this.db.transaction(async (tx) => {
      await tx.lock(lease.lane);
      const run = leadingRun(await readLane(tx, lease.lane));
      const waiting = run.filter(({ turn_id }) => turn_id === null);
      const [first] = waiting;
      if (!first) return [];
      const waitMs = (waiting.at(-1)?.hold_until ?? 0) - this.clock.now();
      if (waitMs > 0) return waitMs;
      const set = 'late_from = CASE WHEN attempts > 1 THEN coalesce(late_from, ?) END';
      await updateOwned(tx, lease, set, first.id);
      return assign(tx, waiting, lease.turnId);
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
      const [turn] = await tx.all<TurnRow>(`DELETE FROM turns WHERE ${OWNED} RETURNING *`, lane, turnId, lease.number);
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
