import type { Address } from '../channels/channel.ts';
import type { Runtime } from '../runtime.ts';
import { type Clock, DAY } from '../util/clock.ts';
import type { Database } from './database.ts';
import { Inbox } from './inbox.ts';
import { moveChat } from './move-chat.ts';
import { Outbox } from './outbox.ts';
import { People } from './people.ts';
import { Settings } from './settings.ts';
import { lockDataFolder } from './sqlite/connection.ts';
import { SqliteDatabase } from './sqlite/database.ts';
import { Tasks } from './tasks.ts';
import { Threads } from './threads.ts';
import { Turns } from './turns.ts';
import { UsageLedger } from './usage.ts';

/** Telegram offers an update for a day, and may use its id again after a week. */
const SEEN_KEPT_MS = 3 * DAY;

interface Backlog {
  length: number;
  oldestAt: number | null;
}

/** All that Conure keeps, as whole operations that each are one transaction. */
export class Store {
  readonly inbox: Inbox;
  readonly turns: Turns;
  readonly outbox: Outbox;
  readonly threads: Threads;
  readonly people: People;
  readonly settings: Settings;
  readonly usage: UsageLedger;
  readonly tasks: Tasks;

  constructor(
    readonly db: Database,
    private readonly clock: Clock,
    private readonly unlock?: () => void,
  ) {
    this.inbox = new Inbox(db, clock);
    this.turns = new Turns(db, clock);
    this.outbox = new Outbox(db, clock);
    this.threads = new Threads(db, clock);
    this.people = new People(db, clock);
    this.settings = new Settings(db);
    this.usage = new UsageLedger(db);
    this.tasks = new Tasks(db, clock);
  }

  /** Wakes every lane that an earlier process left work in. */
  resume(): Promise<void> {
    return this.db.transaction(async (tx) => {
      for (const [kind, table] of [
        ['turn', 'inbox'],
        ['delivery', 'outbox'],
      ] as const) {
        const lanes = await tx.all<{ lane: string }>(`SELECT lane FROM ${table} GROUP BY lane ORDER BY min(id)`);
        for (const { lane } of lanes) await tx.wake(kind, lane);
      }
    });
  }

  moveChat(chat: Address, newChatId: string): Promise<void> {
    return this.db.transaction((tx) => moveChat(tx, chat, newChatId));
  }

  async backlog(queue: 'inbox' | 'outbox'): Promise<Backlog> {
    const sql = `SELECT count(*) AS length, min(at) AS oldest FROM ${queue}`;
    const [row] = await this.db.all<{ length: number; oldest: number | null }>(sql);
    return { length: row?.length ?? 0, oldestAt: row?.oldest ?? null };
  }

  /** Deletes what is only needed for a while: the keys of old events, and the cut results of old scheduled runs. */
  async tidy(): Promise<void> {
    const before = this.clock.now() - SEEN_KEPT_MS;
    await this.db.run('DELETE FROM seen WHERE at < ?', before);
    await this.db.run("DELETE FROM results WHERE substr(thread_id, 1, 5) = 'task_' AND at < ?", before);
    await this.tasks.prune();
  }

  async close(): Promise<void> {
    await this.db.close().finally(this.unlock);
  }
}

/** With `patient`, a database server that is away is waited for. */
async function openDatabase(runtime: Runtime, patient = false): Promise<Database> {
  if (runtime.config.store.url === undefined) return new SqliteDatabase(runtime);
  return (await import('./postgres/database.ts')).PostgresDatabase.open(runtime, patient);
}

/** Opens the store for reading, which is safe beside a running Conure. */
export async function openStore(runtime: Runtime): Promise<Store> {
  return new Store(await openDatabase(runtime), runtime.clock);
}

/** Opens the store for serving. With SQLite, no other process can use the data folder until it is closed. */
export async function claimStore(runtime: Runtime): Promise<Store> {
  if (runtime.config.store.url !== undefined) return new Store(await openDatabase(runtime, true), runtime.clock);
  const unlock = lockDataFolder(runtime.config.agent.data_dir);
  try {
    return new Store(await openDatabase(runtime), runtime.clock, unlock);
  } catch (error) {
    unlock();
    throw error;
  }
}
