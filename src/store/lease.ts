import type { Transaction } from './database.ts';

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

export const OWNED = 'lane = ? AND id = ? AND lease = ?';

/** Changes the turn's row, or fails the transaction if the lease is an old one. */
export async function updateOwned(
  tx: Transaction,
  lease: Lease,
  set: string,
  ...params: (string | number)[]
): Promise<void> {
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
