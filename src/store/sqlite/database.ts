import type Sqlite from 'better-sqlite3';
import type { Runtime } from '../../runtime.ts';
import { JSON_SERIALIZER } from '../checkpoint-json.ts';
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
  Transaction,
  Workers,
} from '../database.ts';
import { GroupCommits } from './commits.ts';
import { connect } from './connection.ts';
import { folderFiles } from './files.ts';
import { Lanes } from './lanes.ts';
import { createSearchIndex } from './search.ts';

/** One process owns the database, so locks are not needed, and lanes and signals stay in memory. */
export class SqliteDatabase implements Database {
  readonly isShared = false;
  readonly files: FileStore;
  readonly search: SearchIndex;
  private readonly db: Sqlite.Database;
  private readonly commits: GroupCommits;
  private readonly statements = new Map<string, Sqlite.Statement>();
  private readonly lanes = new Map<LaneKind, Lanes>();
  private readonly listeners: ((signal: Signal) => void)[] = [];

  constructor(private readonly runtime: Runtime) {
    this.db = connect(runtime.config.agent.data_dir);
    this.files = folderFiles(runtime.config.agent.data_dir);
    this.search = createSearchIndex(this.db, this);
    this.commits = new GroupCommits(this.db, (sql) => this.prepared(sql).run());
  }

  async all<Row>(sql: string, ...params: SqlValue[]): Promise<Row[]> {
    await this.commits.busy;
    // Only a batch that is running holds a transaction open, and the one that was awaited is over.
    return this.prepared(sql).all(params) as Row[];
  }

  run(sql: string, ...params: SqlValue[]): Promise<number> {
    return this.transaction((tx) => tx.run(sql, ...params));
  }

  transaction<Result>(work: (tx: Transaction) => Promise<Result>): Promise<Result> {
    return new Promise((resolve, fail) => {
      const wakes: (() => void)[] = [];
      const signals: Signal[] = [];
      const tx: Transaction = {
        all: async <Row>(sql: string, ...params: SqlValue[]) => this.prepared(sql).all(params) as Row[],
        run: async (sql, ...params) => this.prepared(sql).run(params).changes,
        lock: async () => {},
        wake: async (kind, lane) => void wakes.push(() => this.lanes.get(kind)?.wake(lane)),
        signal: async (signal) => void signals.push(signal),
      };
      const run = async (): Promise<() => void> => {
        const result = await work(tx);
        // A worker's reads wait for the commit and its writes join it, so a message and its claim share one sync.
        for (const wake of wakes) wake();
        return () => {
          for (const signal of signals) for (const listener of this.listeners) listener(signal);
          resolve(result);
        };
      };
      this.commits.add({ work: run, fail });
    });
  }

  async work(kind: LaneKind, concurrency: number, worker: LaneWorker): Promise<Workers> {
    const lanes = new Lanes(this.runtime, concurrency, worker);
    this.lanes.set(kind, lanes);
    return lanes;
  }

  onSignal(listener: (signal: Signal) => void): void {
    this.listeners.push(listener);
  }

  exclusively(_name: string, stop: AbortSignal, work: (held: AbortSignal) => Promise<void>): Promise<void> {
    return work(stop);
  }

  async checkpoints(): Promise<Checkpoints> {
    const { SqliteSaver } = await import('@langchain/langgraph-checkpoint-sqlite');
    const saver = new SqliteSaver(this.db, JSON_SERIALIZER);
    // The saver makes its tables on first use, which must not be inside a transaction.
    await saver.getTuple({ configurable: { thread_id: '' } });
    return {
      saver,
      write: (fence, write) =>
        this.transaction(async (tx) => {
          await fence(tx);
          return write(saver);
        }),
    };
  }

  async dropCheckpoints(tx: Sql, turnId: string): Promise<void> {
    await tx.run('DELETE FROM checkpoints WHERE thread_id = ?', turnId);
    await tx.run('DELETE FROM writes WHERE thread_id = ?', turnId);
  }

  async close(): Promise<void> {
    while (this.commits.busy) await this.commits.busy;
    this.db.close();
  }

  private prepared(sql: string): Sqlite.Statement {
    const statement = this.statements.get(sql) ?? this.db.prepare(sql);
    this.statements.set(sql, statement);
    return statement;
  }
}
