import type { BaseCheckpointSaver } from '@langchain/langgraph-checkpoint';

export type SqlValue = string | number | null;

/** Statements use `?` for parameters and only SQL that SQLite and PostgreSQL share. */
export interface Sql {
  all<Row>(sql: string, ...params: SqlValue[]): Promise<Row[]>;
  /** Resolves to the number of rows changed. */
  run(sql: string, ...params: SqlValue[]): Promise<number>;
}

export type LaneKind = 'turn' | 'delivery';

/** News for every process on the database. One that is missed is made up for by what is stored. */
export type Signal = { kind: 'stop'; turnId: string } | { kind: 'tasks' };

export interface Transaction extends Sql {
  /** Keeps other transactions that lock the same key waiting until this one ends. */
  lock(key: string): Promise<void>;
  /** Has the lane's worker run, if and when this transaction commits. */
  wake(kind: LaneKind, lane: string): Promise<void>;
  /** Sent if and when this transaction commits. */
  signal(signal: Signal): Promise<void>;
}

/** A worker's hold on its lane. Where processes share the database, one that falls silent loses it to another. */
export interface Hold {
  /** Aborts once this process has heard of the loss. */
  lost: AbortSignal;
  isKept(db: Sql): Promise<boolean>;
}

/** Does one piece of a lane's work, and resolves to the milliseconds until there is more, if it knows of any. */
export type LaneWorker = (lane: string, hold?: Hold) => Promise<number | undefined>;

export interface Workers {
  /** Takes no more work, and resolves when the work in hand has ended. */
  stop(): Promise<void>;
}

/** Attachments and files to send, by an id of hex digits. */
export interface FileStore {
  put(id: string, bytes: Uint8Array): Promise<void>;
  get(id: string): Promise<Uint8Array | undefined>;
  remove(id: string): Promise<void>;
}

/** Full-text search over messages, on terms made by `searchTerms`. */
export interface SearchIndex {
  add(tx: Sql, messageId: number, terms: readonly string[]): Promise<void>;
  removeThread(tx: Sql, threadId: string): Promise<void>;
  /** Ids of the newest messages that have every term, as a whole word or as the start of one. */
  find(terms: readonly string[], as: 'word' | 'start', limit: number): Promise<number[]>;
}

/** LangGraph's own checkpointer for this database. */
export interface Checkpoints {
  saver: BaseCheckpointSaver;
  /** Runs `fence` and then `write` in one transaction, on the saver that it is given. */
  write<Result>(
    fence: (tx: Transaction) => Promise<void>,
    write: (saver: BaseCheckpointSaver) => Promise<Result>,
  ): Promise<Result>;
}

/** All that differs between SQLite and PostgreSQL. The store's operations are written once, on top of it. */
export interface Database extends Sql {
  /** Whether other processes may be working on it too. */
  readonly isShared: boolean;
  /** Resolves once `work` is durable. `work` must wait for nothing but `tx`, and may be undone and run again. */
  transaction<Result>(work: (tx: Transaction) => Promise<Result>): Promise<Result>;
  /**
   * Runs `worker` for woken lanes: never twice at once for one lane, and again after a pause if it rejects. Lanes of
   * other `channels` than these are left to the processes that serve them.
   */
  work(kind: LaneKind, concurrency: number, worker: LaneWorker, channels: readonly string[]): Promise<Workers>;
  onSignal(listener: (signal: Signal) => void): void;
  /** Runs `work` while no other process on this database holds `name`, until `stop` aborts. */
  exclusively(name: string, stop: AbortSignal, work: (held: AbortSignal) => Promise<void>): Promise<void>;
  checkpoints(): Promise<Checkpoints>;
  dropCheckpoints(tx: Sql, turnId: string): Promise<void>;
  readonly files: FileStore;
  readonly search: SearchIndex;
  close(): Promise<void>;
}
