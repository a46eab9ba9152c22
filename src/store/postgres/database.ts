import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { Runtime } from '../../runtime.ts';
import { messageOf, UserError } from '../../util/errors.ts';
import type {
  Checkpoints,
  Database,
  FileStore,
  LaneKind,
  LaneWorker,
  SearchIndex,
  Signal,
  Sql,
  SqlValue,
  Workers,
} from '../database.ts';
import { DATABASE_FILE } from '../sqlite/connection.ts';
import { saverOn } from './checkpoints.ts';
import { Connections, type Query } from './connections.ts';
import { Lanes } from './lanes.ts';
import { migrate } from './schema.ts';
import { exclusively } from './session.ts';
import { type PostgresTransaction, Transactions } from './transactions.ts';
import { watch } from './watch.ts';

/** A tsvector holds 1 MB. */
const MAX_TERM_BYTES = 900_000;

export function tableFiles(query: Query): FileStore {
  const put = 'INSERT INTO files (id, bytes) VALUES ($1, $2) ON CONFLICT (id) DO UPDATE SET bytes = excluded.bytes';
  return {
    put: async (id, bytes) => void (await query(put, [id, bytes])),
    get: async (id) => (await query('SELECT bytes FROM files WHERE id = $1', [id])).rows[0]?.bytes,
    remove: async (id) => void (await query('DELETE FROM files WHERE id = $1', [id])),
  };
}

async function warnOfUnmoved({ config, log }: Runtime, db: Sql): Promise<void> {
  const file = join(config.agent.data_dir, DATABASE_FILE);
  if (!existsSync(file) || (await db.all('SELECT 1 FROM threads LIMIT 1')).length > 0) return;
  log.warn('store.url is set, so this SQLite store is not used; `conure store move` takes it along', { file });
}

/** Any number of processes share the database. */
export class PostgresDatabase implements Database {
  readonly isShared = true;
  readonly files: FileStore;
  private readonly query: Query;
  private readonly reads: Sql;
  private readonly transactions: Transactions;
  private readonly lanes: Lanes;
  private readonly listeners: ((signal: Signal) => void)[] = [];
  private watching: Promise<void> | undefined;

  /** With `patient`, this and every later operation wait for as long as the server is away. */
  static async open(runtime: Runtime, patient: boolean): Promise<PostgresDatabase> {
    const connections = new Connections(runtime, patient);
    try {
      await migrate(connections);
      const db = new PostgresDatabase(connections);
      if (patient) await warnOfUnmoved(runtime, db);
      return db;
    } catch (error) {
      await connections.close();
      if (error instanceof UserError) throw error;
      throw new UserError(
        `Cannot open the PostgreSQL database: ${runtime.redact(messageOf(error))}. Check store.url, that the server ` +
          'runs, and that the database exists and its user may create schemas in it.',
      );
    }
  }

  private constructor(private readonly connections: Connections) {
    const pool = connections.pool(connections.runtime.config.store.pool_size);
    this.query = connections.queryOn(pool);
    this.transactions = new Transactions(connections, pool);
    this.reads = this.transactions.sqlOn(this.query);
    this.files = tableFiles(this.query);
    this.lanes = new Lanes(connections);
  }

  // The terms go in as they are: the server's own parser and dictionaries would find other messages than SQLite does.
  readonly search: SearchIndex = {
    add: async (tx, messageId, terms) => {
      let bytes = 0;
      const fitting = terms.filter((term) => {
        bytes += Buffer.byteLength(term);
        return bytes <= MAX_TERM_BYTES;
      });
      const sql = "INSERT INTO search (id, terms) VALUES (?, array_to_tsvector(string_to_array(?, ' ')))";
      await tx.run(sql, messageId, fitting.join(' '));
    },
    removeThread: async (tx, threadId) => {
      await tx.run('DELETE FROM search WHERE id IN (SELECT id FROM messages WHERE thread_id = ?)', threadId);
    },
    find: async (terms, as, limit) => {
      // Unprepared, as the best plan for a rare word is the worst for a common one.
      const sql = 'SELECT id FROM search WHERE terms @@ $1::tsquery ORDER BY id DESC LIMIT $2';
      const query = terms.map((term) => `'${term}'${as === 'start' ? ':*' : ''}`).join(' & ');
      const { rows } = await this.query(sql, [query, limit]);
      return rows.map(({ id }) => id);
    },
  };

  all<Row>(sql: string, ...params: SqlValue[]): Promise<Row[]> {
    return this.reads.all(sql, ...params);
  }

  run(sql: string, ...params: SqlValue[]): Promise<number> {
    return this.transaction((tx) => tx.run(sql, ...params));
  }

  transaction<Result>(work: (tx: PostgresTransaction) => Promise<Result>): Promise<Result> {
    return this.transactions.run(work);
  }

  async work(kind: LaneKind, concurrency: number, worker: LaneWorker, channels: readonly string[]): Promise<Workers> {
    this.watch();
    return this.lanes.work(kind, concurrency, worker, channels);
  }

  onSignal(listener: (signal: Signal) => void): void {
    this.listeners.push(listener);
    this.watch();
  }

  exclusively(name: string, stop: AbortSignal, work: (held: AbortSignal) => Promise<void>): Promise<void> {
    return exclusively(this.connections, name, stop, work);
  }

  async checkpoints(): Promise<Checkpoints> {
    return {
      saver: saverOn(this.query),
      write: (fence, write) =>
        this.transaction(async (tx) => {
          await fence(tx);
          return write(saverOn(tx.query));
        }),
    };
  }

  async dropCheckpoints(tx: Sql, turnId: string): Promise<void> {
    for (const table of ['checkpoints', 'checkpoint_blobs', 'checkpoint_writes']) {
      await tx.run(`DELETE FROM ${table} WHERE thread_id = ?`, turnId);
    }
  }

  async close(): Promise<void> {
    this.lanes.stopAll();
    await Promise.all([this.connections.close(), this.watching]);
  }

  private watch(): void {
    this.watching ??= watch(this.connections, this.lanes, (signal) => {
      for (const listener of this.listeners) listener(signal);
    });
  }
}
