import { chatKey } from '../channels/address.ts';
import { type Task, taskFormat } from '../schema/formats/task.ts';
import { type Clock, DAY, MINUTE } from '../util/clock.ts';
import type { Database, Sql, Transaction } from './database.ts';
import { insertInput, type TaskInput } from './inbox.ts';

interface TaskRun {
  dueAt: number;
  at: number;
  /** `skipped`: the run before was still going. */
  outcome: 'delivered' | 'silent' | 'failed' | 'stopped' | 'skipped';
  note?: string;
}

export interface TaskRunEnd extends Omit<TaskRun, 'at'> {
  taskId: string;
  /** What the run changes in the task. */
  change?(task: Task): Task;
}

const RUNS_KEPT = 50;
const ENDED_KEPT_MS = 30 * DAY;

const parseTask = ({ body }: { body: string }): Task => taskFormat.parse(JSON.parse(body));

export async function writeTask(tx: Transaction, task: Task): Promise<void> {
  await tx.run(
    `INSERT INTO tasks (id, chat, state, next_run_at, body) VALUES (?, ?, ?, ?, ?) ON CONFLICT (id) DO UPDATE SET
       chat = excluded.chat, state = excluded.state, next_run_at = excluded.next_run_at, body = excluded.body`,
    task.id,
    chatKey(task),
    task.state,
    task.state === 'active' ? task.nextRunAt : null,
    JSON.stringify(task),
  );
  await tx.signal({ kind: 'tasks' });
}

export async function tasksOfChat(db: Sql, chat: string): Promise<Task[]> {
  return (await db.all<{ body: string }>('SELECT body FROM tasks WHERE chat = ?', chat)).map(parseTask);
}

/** Each task runs in a lane of its own, so that a slow job and its chat never wait for each other. */
const laneOf = (taskId: string): string => `task_${taskId}`;

async function readTask(db: Sql, id: string): Promise<Task | undefined> {
  return (await db.all<{ body: string }>('SELECT body FROM tasks WHERE id = ?', id)).map(parseTask)[0];
}

async function changeTask(tx: Transaction, id: string, change: (task: Task) => Task): Promise<Task | undefined> {
  await tx.lock(laneOf(id));
  const task = await readTask(tx, id);
  const changed = task && change(task);
  if (changed) await writeTask(tx, changed);
  return changed;
}

export async function recordRun(tx: Transaction, run: TaskRunEnd, now: number): Promise<void> {
  const { taskId } = run;
  if (run.change) await changeTask(tx, taskId, run.change);
  const insert = 'INSERT INTO task_runs (task_id, due_at, at, outcome, note) VALUES (?, ?, ?, ?, ?)';
  await tx.run(insert, taskId, run.dueAt, now, run.outcome, run.note ?? null);
  await tx.run(
    `DELETE FROM task_runs WHERE task_id = ? AND id <=
       (SELECT id FROM task_runs WHERE task_id = ? ORDER BY id DESC LIMIT 1 OFFSET ${RUNS_KEPT})`,
    taskId,
    taskId,
  );
}

/** Scheduled tasks and their last runs. */
export class Tasks {
  constructor(
    private readonly db: Database,
    private readonly clock: Clock,
  ) {}

  save(task: Task): Promise<void> {
    return this.db.transaction((tx) => writeTask(tx, task));
  }

  get(id: string): Promise<Task | undefined> {
    return readTask(this.db, id);
  }

  change(id: string, change: (task: Task) => Task): Promise<Task | undefined> {
    return this.db.transaction((tx) => changeTask(tx, id, change));
  }

  /** Active and paused tasks, the next to run first. */
  async open(): Promise<Task[]> {
    const sql = "SELECT body FROM tasks WHERE state IN ('active', 'paused') ORDER BY next_run_at NULLS LAST, id";
    return (await this.db.all<{ body: string }>(sql)).map(parseTask);
  }

  async countOpen(): Promise<number> {
    const sql = "SELECT count(*) AS count FROM tasks WHERE state IN ('active', 'paused')";
    return (await this.db.all<{ count: number }>(sql))[0]?.count ?? 0;
  }

  async due(limit: number): Promise<Task[]> {
    const sql = 'SELECT body FROM tasks WHERE next_run_at <= ? ORDER BY next_run_at LIMIT ?';
    return (await this.db.all<{ body: string }>(sql, this.clock.now(), limit)).map(parseTask);
  }

  async nextDueAt(): Promise<number | undefined> {
    const [row] = await this.db.all<{ at: number | null }>('SELECT min(next_run_at) AS at FROM tasks');
    return row?.at ?? undefined;
  }

  /** Puts a due run in the inbox and plans the next. Of several processes that try, one succeeds. */
  fire(input: TaskInput, nextRunAt: number | null): Promise<void> {
    const { taskId, dueAt } = input;
    return this.db.transaction(async (tx) => {
      await tx.lock(laneOf(taskId));
      const task = await readTask(tx, taskId);
      if (task?.state !== 'active' || task.nextRunAt !== dueAt) return;
      await writeTask(tx, { ...task, nextRunAt, state: nextRunAt === null ? 'finished' : 'active' });
      const now = this.clock.now();
      // A run that was resumed after a restart may have ended a moment ago. It was the catch-up.
      const overlapping = await tx.all(
        `SELECT 1 FROM inbox WHERE lane = ?
         UNION ALL SELECT 1 FROM task_runs WHERE task_id = ? AND outcome <> 'skipped' AND at > ?`,
        laneOf(taskId),
        taskId,
        Math.max(dueAt, now - MINUTE),
      );
      if (overlapping.length > 0) await recordRun(tx, { taskId, dueAt, outcome: 'skipped' }, now);
      else await insertInput(tx, laneOf(taskId), input, now);
    });
  }

  /** Deletes the tasks that are over and were neither made nor run lately, with their runs. */
  async prune(): Promise<void> {
    const before = this.clock.now() - ENDED_KEPT_MS;
    const ended = await this.db.all<{ body: string }>(
      `SELECT body FROM tasks WHERE state NOT IN ('active', 'paused')
         AND NOT EXISTS (SELECT 1 FROM task_runs WHERE task_id = tasks.id AND at >= ?)
         AND NOT EXISTS (SELECT 1 FROM inbox WHERE lane = 'task_' || tasks.id)`,
      before,
    );
    for (const { id } of ended.map(parseTask).filter(({ createdAt }) => createdAt < before)) {
      await this.db.run('DELETE FROM task_runs WHERE task_id = ?', id);
      await this.db.run('DELETE FROM tasks WHERE id = ?', id);
    }
  }

  /** Newest first. */
  async runs(taskId: string, limit: number): Promise<TaskRun[]> {
    const rows = await this.db.all<{ due_at: number; at: number; outcome: TaskRun['outcome']; note: string | null }>(
      'SELECT due_at, at, outcome, note FROM task_runs WHERE task_id = ? ORDER BY id DESC LIMIT ?',
      taskId,
      limit,
    );
    return rows.map(({ due_at, at, outcome, note }) => ({ dueAt: due_at, at, outcome, note: note ?? undefined }));
  }
}
