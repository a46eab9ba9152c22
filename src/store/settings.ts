import type { z } from 'zod';
import type { Database, Sql } from './database.ts';

async function read<Value>(db: Sql, key: string, schema: z.ZodType<Value>): Promise<Value | undefined> {
  const [row] = await db.all<{ value: string }>('SELECT value FROM settings WHERE key = ?', key);
  return row && schema.safeParse(JSON.parse(row.value)).data;
}

async function writeSetting(db: Sql, key: string, value: unknown): Promise<void> {
  if (value === undefined) return void (await db.run('DELETE FROM settings WHERE key = ?', key));
  const sql = 'INSERT INTO settings (key, value) VALUES (?, ?) ON CONFLICT (key) DO UPDATE SET value = excluded.value';
  await db.run(sql, key, JSON.stringify(value));
}

/** Small lasting values, as JSON. One that belongs to a conversation has the key `name:conversation`. */
export class Settings {
  constructor(private readonly db: Database) {}

  /** Undefined when the value is missing or no longer fits the schema. */
  get<Value>(key: string, schema: z.ZodType<Value>): Promise<Value | undefined> {
    return read(this.db, key, schema);
  }

  /** `undefined` removes it. */
  set(key: string, value: unknown): Promise<void> {
    return writeSetting(this.db, key, value);
  }

  /** Reads and writes with no other change between. Gives the value that was replaced. */
  change<Value>(key: string, schema: z.ZodType<Value>, change: (old?: Value) => Value): Promise<Value | undefined> {
    return this.db.transaction(async (tx) => {
      await tx.lock(key);
      const old = await read(tx, key, schema);
      await writeSetting(tx, key, change(old));
      return old;
    });
  }
}
