import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { SqliteSaver } from '@langchain/langgraph-checkpoint-sqlite';
import type Sqlite from 'better-sqlite3';
import { grantFiles } from '../../gateway/server/grants.ts';
import type { Runtime } from '../../runtime.ts';
import { messageFormat } from '../../schema/formats/message.ts';
import { UserError } from '../../util/errors.ts';
import { JSON_SERIALIZER } from '../checkpoint-json.ts';
import type { SqlValue } from '../database.ts';
import { sharedGrants } from '../grants.ts';
import { connect, DATABASE_FILE, lockDataFolder } from '../sqlite/connection.ts';
import { ATTACHMENTS_FOLDER } from '../sqlite/files.ts';
import { indexMessage } from '../threads.ts';
import { saverOn } from './checkpoints.ts';
import { PostgresDatabase, tableFiles } from './database.ts';
import type { PostgresTransaction } from './transactions.ts';
import { toStored } from './values.ts';

/** How many rows each table has, by its name. */
type Counts = Record<string, number>;

type Row = Record<string, SqlValue>;

const BATCH_CHARACTERS = 1_000_000;
const STORED_ID = /^[\da-f]+$/;

/** The search index and the checkpoints have another shape in each database. */
const SHARED_TABLES = `SELECT name FROM sqlite_schema WHERE type = 'table'
  AND name NOT GLOB 'search*' AND name NOT GLOB 'sqlite_*' AND name NOT IN ('checkpoints', 'writes') ORDER BY name`;

async function countRows(tx: PostgresTransaction, table: string): Promise<number> {
  return (await tx.query(`SELECT count(*) AS count FROM ${table}`)).rows[0].count;
}

async function refuseUsed(tx: PostgresTransaction, tables: readonly string[]): Promise<void> {
  await tx.query(`LOCK TABLE ${tables.join(', ')} IN EXCLUSIVE MODE`);
  for (const table of tables) {
    if ((await countRows(tx, table)) === 0) continue;
    throw new UserError(
      `The database at store.url is in use already (its table "${table}" has rows), so nothing was moved. ` +
        'Create an empty database, and move before any node is started on it.',
    );
  }
}

/** Rows keep their ids, which give the order of lanes and which summaries refer to. */
async function copyTable(source: Sqlite.Database, tx: PostgresTransaction, table: string): Promise<number> {
  const insert = `INSERT INTO ${table} SELECT * FROM json_populate_recordset(NULL::${table}, $1)`;
  let batch = '';
  const flush = async (): Promise<void> => {
    await tx.query(insert, [`[${batch.slice(1)}]`]);
    batch = '';
  };
  for (const row of source.prepare<[], Row>(`SELECT * FROM ${table}`).iterate()) {
    batch += `,${JSON.stringify(row, (_, value) => toStored(value))}`;
    if (batch.length > BATCH_CHARACTERS) await flush();
  }
  await flush();
  const isCounted = "SELECT 1 FROM pg_attribute WHERE attrelid = ?::regclass AND attidentity <> ''";
  if ((await tx.all(isCounted, table)).length > 0) {
    await tx.query(`SELECT setval(pg_get_serial_sequence('${table}', 'id'), max(id)) FROM ${table}`);
  }
  return Number(source.prepare(`SELECT count(*) FROM ${table}`).pluck().get());
}

/** An unfinished turn goes on from its newest checkpoint, so that one is all that it needs. */
async function copyCheckpoints(source: Sqlite.Database, tx: PostgresTransaction): Promise<number> {
  const [from, to] = [new SqliteSaver(source, JSON_SERIALIZER), saverOn(tx.query)];
  let count = 0;
  for (const turnId of source.prepare<[], string>('SELECT id FROM turns WHERE checkpointed = 1').pluck().all()) {
    const saved = await from.getTuple({ configurable: { thread_id: turnId } });
    if (!saved?.metadata) continue;
    const { checkpoint, metadata, pendingWrites = [] } = saved;
    const config = await to.put(
      { configurable: { thread_id: turnId } },
      checkpoint,
      metadata,
      checkpoint.channel_versions,
    );
    for (const [taskId, channel, value] of pendingWrites) await to.putWrites(config, [[channel, value]], taskId);
    count++;
  }
  return count;
}

async function copyFiles(dataDir: string, tx: PostgresTransaction): Promise<number> {
  const folder = join(dataDir, ATTACHMENTS_FOLDER);
  const ids = existsSync(folder) ? readdirSync(folder).filter((name) => STORED_ID.test(name)) : [];
  for (const id of ids) await tableFiles(tx.query).put(id, readFileSync(join(folder, id)));
  return ids.length;
}

async function copyGrants({ config, clock }: Runtime, tx: PostgresTransaction): Promise<number> {
  const files = grantFiles(config.agent.data_dir, clock);
  const ids = (await files.ids()).filter((name) => STORED_ID.test(name));
  for (const id of ids) await sharedGrants(tx, clock).write(id, (await files.read(id)) ?? '');
  return ids.length;
}

function copyAll(runtime: Runtime, source: Sqlite.Database, target: PostgresDatabase): Promise<Counts> {
  const tables = source.prepare<[], string>(SHARED_TABLES).pluck().all();
  return target.transaction(async (tx) => {
    await refuseUsed(tx, [...tables, 'checkpoints', 'files', 'grants']);
    const counts: Counts = {};
    for (const table of tables) counts[table] = await copyTable(source, tx, table);
    counts.checkpoints = await copyCheckpoints(source, tx);
    counts.files = await copyFiles(runtime.config.agent.data_dir, tx);
    counts.grants = await copyGrants(runtime, tx);
    for (const { id, body } of source.prepare<[], { id: number; body: string }>('SELECT * FROM messages').iterate()) {
      await indexMessage(target, tx, id, messageFormat.parse(JSON.parse(body)));
    }
    for (const [table, expected] of Object.entries(counts)) {
      const found = await countRows(tx, table);
      if (found === expected) continue;
      throw new UserError(`"${table}" came to ${found} rows instead of ${expected}, so the move was undone.`);
    }
    return counts;
  });
}

/** Copies the SQLite store into the empty database at `store.url` in one transaction, and leaves it as it was. */
export async function moveToPostgres(runtime: Runtime): Promise<Counts> {
  const { data_dir: dataDir } = runtime.config.agent;
  if (!existsSync(join(dataDir, DATABASE_FILE))) {
    throw new UserError(`There is no ${DATABASE_FILE} in ${dataDir}, so nothing to move. Check agent.data_dir.`);
  }
  const unlock = lockDataFolder(dataDir);
  let source: Sqlite.Database | undefined;
  let target: PostgresDatabase | undefined;
  try {
    source = connect(dataDir);
    target = await PostgresDatabase.open(runtime, false);
    return await copyAll(runtime, source, target);
  } finally {
    await target?.close();
    source?.close();
    unlock();
  }
}
