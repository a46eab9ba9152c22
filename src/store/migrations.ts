import { UserError } from '../util/errors.ts';

/** What the two databases spell differently. */
interface Dialect {
  /** A primary key that counts up. */
  serial: string;
  /** Follows the columns of a table whose key is text. */
  textKeyed: string;
  /** The statements that make the tables which only this database has. */
  ownTables: string;
}

/** Step N takes the database from version N to N + 1. A released step never changes. */
export function migrations({ serial, textKeyed, ownTables }: Dialect): string[] {
  return [
    `
    CREATE TABLE seen (key TEXT PRIMARY KEY, at BIGINT NOT NULL) ${textKeyed};
    CREATE TABLE settings (key TEXT PRIMARY KEY, value TEXT NOT NULL) ${textKeyed};
    CREATE TABLE conversations (id TEXT PRIMARY KEY, resets INTEGER NOT NULL) ${textKeyed};

    CREATE TABLE inbox (
      id ${serial}, lane TEXT NOT NULL, conversation TEXT NOT NULL, kind TEXT NOT NULL, sender TEXT NOT NULL,
      body TEXT NOT NULL, at BIGINT NOT NULL, hold_until BIGINT NOT NULL, stopped INTEGER NOT NULL DEFAULT 0,
      turn_id TEXT
    );
    CREATE INDEX inbox_by_lane ON inbox (lane, id);
    CREATE TABLE turns (
      lane TEXT PRIMARY KEY, id TEXT NOT NULL, lease INTEGER NOT NULL, attempts INTEGER NOT NULL,
      checkpointed INTEGER NOT NULL DEFAULT 0, last_call INTEGER NOT NULL DEFAULT -1,
      question TEXT, expires_at BIGINT, verdict TEXT,
      late_from BIGINT
    ) ${textKeyed};
    CREATE TABLE outbox (
      id ${serial}, lane TEXT NOT NULL, address TEXT NOT NULL, part TEXT NOT NULL, at BIGINT NOT NULL,
      attempts INTEGER NOT NULL DEFAULT 0, not_before BIGINT NOT NULL DEFAULT 0
    );
    CREATE INDEX outbox_by_lane ON outbox (lane, id);

    CREATE TABLE threads (id TEXT PRIMARY KEY, summary TEXT, summarised_through BIGINT NOT NULL DEFAULT 0);
    CREATE TABLE messages (id ${serial}, thread_id TEXT NOT NULL, at BIGINT NOT NULL, body TEXT NOT NULL);
    CREATE INDEX messages_by_thread ON messages (thread_id, id);
    CREATE TABLE results (id TEXT PRIMARY KEY, thread_id TEXT NOT NULL, at BIGINT NOT NULL, text TEXT NOT NULL);
    CREATE INDEX results_by_thread ON results (thread_id);

    CREATE TABLE people (
      channel TEXT NOT NULL, id TEXT NOT NULL, name TEXT NOT NULL, standing TEXT NOT NULL, at BIGINT NOT NULL,
      PRIMARY KEY (channel, id)
    ) ${textKeyed};
    CREATE TABLE usage (
      day TEXT NOT NULL, conversation TEXT NOT NULL, person TEXT NOT NULL, model TEXT NOT NULL,
      calls BIGINT NOT NULL, input BIGINT NOT NULL, output BIGINT NOT NULL, cached BIGINT NOT NULL,
      cost DOUBLE PRECISION NOT NULL, PRIMARY KEY (day, conversation, person, model)
    ) ${textKeyed};

    CREATE TABLE tasks (
      id TEXT PRIMARY KEY, chat TEXT NOT NULL, state TEXT NOT NULL, next_run_at BIGINT, body TEXT NOT NULL
    );
    CREATE INDEX tasks_by_time ON tasks (next_run_at);
    CREATE TABLE task_runs (
      id ${serial}, task_id TEXT NOT NULL, due_at BIGINT NOT NULL, at BIGINT NOT NULL, outcome TEXT NOT NULL, note TEXT
    );
    CREATE INDEX task_runs_by_task ON task_runs (task_id, id);
    ${ownTables}`,
  ];
}

export function refuseNewer(where: string, found: number, known: number): void {
  if (found <= known) return;
  throw new UserError(
    `${where} was written by a newer Conure (database version ${found}; this one knows ${known}) and was left ` +
      'untouched. Upgrade Conure, or restore a backup made by this release.',
  );
}
