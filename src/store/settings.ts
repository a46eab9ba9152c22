import type { z } from 'zod';
import type { Database } from './database.ts';

/** Small lasting values, as JSON. One that belongs to a conversation has the key `name:conversation`. */
export class Settings {
  constructor(private readonly db: Database) {}

  /** Undefined when the value is missing or no longer fits the schema. */
  async get<Value>(key: string, schema: z.ZodType<Value>): Promise<Value | undefined> {
    const [row] = await this.db.all<{ value: string }>('SELECT value FROM settings WHERE key = ?', key);
    return row && schema.safeParse(JSON.parse(row.value)).data;
  }

  /** `undefined` removes it. */
  async set(key: string, value: unknown): Promise<void> {
    if (value === undefined) return void (await this.db.run('DELETE FROM settings WHERE key = ?', key));
    const sql =
      'INSERT INTO settings (key, value) VALUES (?, ?) ON CONFLICT (key) DO UPDATE SET value = excluded.value';
    await this.db.run(sql, key, JSON.stringify(value));
  }
}
