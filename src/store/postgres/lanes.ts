import type { Task, WorkerPool } from 'graphile-worker';
import pg from 'pg';
import { SECOND } from '../../util/clock.ts';
import type { Hold, LaneKind, LaneWorker, Workers } from '../database.ts';
import { retrying } from '../retrying.ts';
import type { Connections, Query } from './connections.ts';
import { startEngine } from './engine.ts';

/** A job goes on while its lane has more at once, but past this it queues again behind the others. */
const SLICE_MS = SECOND;

/** A job that another transaction is writing is left for the next beat: waiting for it could deadlock. */
const RENEW = `
  WITH renewed AS (
    UPDATE conure_jobs._private_jobs SET locked_at = now() WHERE id IN (
      SELECT id FROM conure_jobs._private_jobs WHERE id = ANY($1) AND locked_by = ANY($2) FOR UPDATE SKIP LOCKED
    ) RETURNING job_queue_id
  ), queues AS (
    UPDATE conure_jobs._private_job_queues SET locked_at = now() WHERE id IN (SELECT job_queue_id FROM renewed)
  ) SELECT id FROM conure_jobs._private_jobs WHERE id = ANY($1) AND locked_by = ANY($2)`;

/**
 * An abandoned job is replaced, not unlocked. The engine completes a job by its id alone, so a worker that was only
 * paused would otherwise delete it under its new holder, whose lane would then stay locked.
 */
const replaceAbandoned = (condition: string): string => `
  SELECT pg_advisory_xact_lock_shared(hashtext('conure'), hashtext('queues'));
  WITH abandoned AS (
    DELETE FROM conure_jobs._private_jobs WHERE id IN (
      SELECT id FROM conure_jobs._private_jobs WHERE NOT is_available AND (${condition}) FOR UPDATE SKIP LOCKED
    ) RETURNING job_queue_id, task_id, locked_by, payload #>> '{}' AS lane
  ), queues AS (
    UPDATE conure_jobs._private_job_queues queue SET locked_at = NULL, locked_by = NULL FROM abandoned
    WHERE queue.id = job_queue_id AND queue.locked_by = abandoned.locked_by
  ) SELECT wake(split_part(identifier, ':', 1), lane, 0)
    FROM abandoned JOIN conure_jobs._private_tasks task ON task.id = task_id`;

/** Taking a job reads every free queue, so empty ones must go. The lock keeps a job from being added to one that does. */
const DROP_EMPTY_QUEUES = `
  SELECT pg_advisory_xact_lock(hashtext('conure'), hashtext('queues'));
  DELETE FROM conure_jobs._private_job_queues WHERE id IN (
    SELECT id FROM conure_jobs._private_job_queues queue
    WHERE NOT EXISTS (SELECT FROM conure_jobs._private_jobs WHERE job_queue_id = queue.id) FOR UPDATE SKIP LOCKED)`;

export function wakeStatement(kind: LaneKind, lane: string, delayMs = 0): string {
  return `SELECT wake('${kind}', ${pg.escapeLiteral(lane)}, ${Math.max(0, delayMs)})`;
}

/** Lanes across processes. Each is a named queue of graphile-worker, whose jobs say only "look at this lane". */
export class Lanes {
  private readonly query: Query;
  private readonly engines = new Map<WorkerPool, LaneKind>();
  private readonly inHand = new Map<AbortController, number>();
  private readonly workerIds: string[] = [];

  constructor(private readonly connections: Connections) {
    // Should a crash of the server forget that a job was taken or done, the job is only run again.
    this.query = connections.queryOn(connections.pool(4, 'SET synchronous_commit = off'));
  }

  work(kind: LaneKind, concurrency: number, worker: LaneWorker, channels: readonly string[]): Workers {
    if (channels.length === 0) return { stop: async () => {} };
    const attempt = retrying(worker, this.connections.runtime.log);

    const task: Task = async (payload, { job }) => {
      const lane = String(payload);
      const lost = new AbortController();
      const isMine = 'SELECT 1 FROM conure_jobs._private_jobs WHERE id = ? AND locked_by = ?';
      const hold: Hold = {
        lost: lost.signal,
        isKept: async (db) => (await db.all(isMine, job.id, engine.id)).length > 0,
      };
      this.inHand.set(lost, Number(job.id));
      try {
        const until = performance.now() + SLICE_MS;
        let waitMs: number | undefined;
        do waitMs = await attempt(lane, hold);
        while (waitMs === 0 && this.engines.has(engine) && !lost.signal.aborted && performance.now() < until);
        // Work that ends while this process stops may have been cut short, so another process must look.
        if (!this.engines.has(engine)) waitMs ??= 0;
        if (waitMs !== undefined && !lost.signal.aborted) await this.query(wakeStatement(kind, lane, waitMs));
      } finally {
        this.inHand.delete(lost);
      }
    };

    const tasks = Object.fromEntries(channels.map((channel) => [`${kind}:${channel}`, task]));
    const engine = startEngine(this.connections, this.query, concurrency, tasks);
    this.engines.set(engine, kind);
    this.workerIds.push(engine.id);
    return { stop: () => this.stop(engine) };
  }

  /** Has the workers of one kind, or of all, look for jobs now. */
  nudge(kind?: LaneKind): void {
    for (const [engine, own] of this.engines) if (own === (kind ?? own)) engine.nudge(1);
  }

  /** The heartbeat: keeps the jobs in hand locked, and tells the work on those that have been taken away. */
  async renew(client: pg.ClientBase): Promise<void> {
    const asked = [...this.inHand];
    if (asked.length === 0) return;
    const { rows } = await client.query<{ id: number }>(RENEW, [asked.map(([, id]) => id), this.workerIds]);
    const kept = new Set(rows.map(({ id }) => id));
    for (const [lost, id] of asked) if (!kept.has(id)) lost.abort();
  }

  /** Frees the lanes whose jobs nobody has renewed: a dead or paused worker's, or one whose answer never arrived. */
  async sweep(client: pg.ClientBase): Promise<void> {
    const isOverdue = `locked_at IS NULL OR locked_at < now() - interval '${this.connections.timeoutMs} ms'`;
    const results = await client.query(replaceAbandoned(isOverdue));
    const lanes = (results as unknown as pg.QueryResult[]).at(-1)?.rowCount;
    if (lanes) this.connections.runtime.log.warn('Freed the lanes of a worker that fell silent', { lanes });
    await client.query(DROP_EMPTY_QUEUES);
  }

  stopAll(): void {
    for (const engine of this.engines.keys()) void this.stop(engine);
  }

  private async stop(engine: WorkerPool): Promise<void> {
    if (this.engines.delete(engine)) void Promise.resolve(engine.gracefulShutdown()).catch(() => {});
    await engine.promise.catch(() => {});
    // The engine does not wait for its last statements. What they miss would stay locked until the timeout.
    await this.query(replaceAbandoned(`locked_by = '${engine.id}'`)).catch(() => {});
  }
}
