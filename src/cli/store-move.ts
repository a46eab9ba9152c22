import { findConfigFile, loadConfig } from '../config/load.ts';
import { createRuntime } from '../runtime.ts';
import { moveToPostgres } from '../store/postgres/move.ts';
import { messageOf, UserError } from '../util/errors.ts';
import type { CommonOptions } from './options.ts';

export async function moveStore(options: CommonOptions): Promise<void> {
  const runtime = createRuntime(loadConfig(findConfigFile(options.config)));
  if (runtime.config.store.url === undefined) {
    throw new UserError('Set store.url to the postgres:// address of an empty database first.', 2);
  }
  const counts = await moveToPostgres(runtime).catch((error: unknown) => {
    if (error instanceof UserError) throw error;
    throw new UserError(`The move failed: ${runtime.redact(messageOf(error))}. The SQLite store is as it was.`);
  });
  if (options.json) return console.log(JSON.stringify(counts, null, 2));
  for (const [table, count] of Object.entries(counts)) console.log(`${table.padEnd(14)}${String(count).padStart(9)}`);
  console.log('Every count is the same in PostgreSQL. The SQLite store is as it was, and is no longer used.');
}
