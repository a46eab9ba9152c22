import type { ApprovalScope } from '../agent/tools/tool.ts';
import { getThreadId } from '../channels/address.ts';
import { randomId } from '../util/secret.ts';
import { resetsOf } from './counters.ts';
import type { Transaction } from './database.ts';
import type { Input } from './inbox.ts';
import { type Lease, updateOwned } from './lease.ts';

export type Verdict =
  { kind: 'approved'; scope: ApprovalScope; by: string } | { kind: 'denied' | 'expired' | 'superseded'; by?: string };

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

export function readLane(tx: Transaction, lane: string): Promise<InboxRow[]> {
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

/** Decides which inputs make the lane's turn and whether it may run now, and takes it. The lane must be locked. */
export async function claimTurn(
  tx: Transaction,
  lane: string,
  now: number,
  admitSuspect: () => boolean,
): Promise<Turn | number | undefined> {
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
}

/** Lets waiting inputs into a running turn, by the same rule. The lane must be locked. */
export async function joinTurn(tx: Transaction, lease: Lease, now: number): Promise<ClaimedInput[] | number> {
  const run = leadingRun(await readLane(tx, lease.lane));
  const waiting = run.filter(({ turn_id }) => turn_id === null);
  const [first] = waiting;
  if (!first) return [];
  const waitMs = (waiting.at(-1)?.hold_until ?? 0) - now;
  if (waitMs > 0) return waitMs;
  const set = 'late_from = CASE WHEN attempts > 1 THEN coalesce(late_from, ?) END';
  await updateOwned(tx, lease, set, first.id);
  return assign(tx, waiting, lease.turnId);
}
