import type Sqlite from 'better-sqlite3';

interface Pending {
  /** Does the writes, and gives what to do once they are durable. */
  work(): Promise<() => void>;
  fail(error: unknown): void;
}

/**
 * Commits all the transactions asked for in one pass of the event loop together, so that busy lanes share one sync of
 * the disk. Each has a savepoint, so one that throws takes no other with it.
 */
export class GroupCommits {
  private queue: Pending[] = [];
  private flushing: Promise<void> | undefined;

  constructor(
    private readonly db: Sqlite.Database,
    private readonly execute: (sql: string) => void,
  ) {}

  add(pending: Pending): void {
    this.queue.push(pending);
    this.flushing ??= new Promise<void>((resolve) => setImmediate(resolve)).then(() => this.flush());
  }

  /** Set while writes are waiting or uncommitted. A reader waits for it, so as to see them all or none. */
  get busy(): Promise<void> | undefined {
    return this.flushing;
  }

  private async flush(): Promise<void> {
    const batch = this.queue;
    const committed: (() => void)[] = [];
    try {
      this.execute('BEGIN IMMEDIATE');
      // The loop also takes what is added while it runs.
      for (const pending of batch) {
        this.execute('SAVEPOINT one');
        try {
          committed.push(await pending.work());
        } catch (error) {
          // On a full disk SQLite rolls everything back by itself.
          if (!this.db.inTransaction) throw error;
          this.execute('ROLLBACK TO one');
          pending.fail(error);
        }
        this.execute('RELEASE one');
      }
      this.execute('COMMIT');
    } catch (error) {
      if (this.db.inTransaction) this.execute('ROLLBACK');
      committed.length = 0;
      for (const pending of batch) pending.fail(error);
    }
    this.queue = [];
    this.flushing = undefined;
    for (const announce of committed) announce();
  }
}
