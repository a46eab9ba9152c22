import type { Sql } from './database.ts';

/** Records a key, and says whether this is its first time. It is how an event is taken, or a notice sent, once. */
export async function isFirstTime(tx: Sql, key: string, now: number): Promise<boolean> {
  return (await tx.run('INSERT INTO seen (key, at) VALUES (?, ?) ON CONFLICT DO NOTHING', key, now)) > 0;
}

export async function wasSeen(db: Sql, key: string): Promise<boolean> {
  return (await db.all('SELECT 1 FROM seen WHERE key = ?', key)).length > 0;
}
