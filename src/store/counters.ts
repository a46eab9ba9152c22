import type { Sql } from './database.ts';

/** How often `/new` has been used in a conversation. */
export async function resetsOf(db: Sql, conversation: string): Promise<number> {
  const [row] = await db.all<{ resets: number }>('SELECT resets FROM conversations WHERE id = ?', conversation);
  return row?.resets ?? 0;
}

export async function addReset(tx: Sql, conversation: string): Promise<void> {
  await raiseResets(tx, conversation, (await resetsOf(tx, conversation)) + 1);
}

/** A counter never goes down, or a thread id would be used twice. */
export async function raiseResets(tx: Sql, conversation: string, resets: number): Promise<void> {
  await tx.run(
    `INSERT INTO conversations (id, resets) VALUES (?, ?)
     ON CONFLICT (id) DO UPDATE SET resets = excluded.resets WHERE conversations.resets < excluded.resets`,
    conversation,
    resets,
  );
}
