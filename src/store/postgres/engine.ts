import { Logger, runTaskList, type SharedOptions, type TaskList, type WorkerPool } from 'graphile-worker';
import type pg from 'pg';
import { SECOND, systemClock } from '../../util/clock.ts';
import { messageOf } from '../../util/errors.ts';
import type { Connections, Query } from './connections.ts';

/** Delayed jobs are found by looking. Others are announced. */
const POLL_MS = 250;

export function engineOptions({ runtime }: Connections, pgPool?: pg.Pool): SharedOptions {
  // Failures of work and of statements are logged where they happen. The rest is noise, as at a shutdown under load.
  const logger = new Logger(() => (level, message) => {
    if (level === 'error') runtime.log.debug('The job engine reported a failure', { cause: message });
  });
  return { schema: 'conure_jobs', logger, pgPool };
}

/**
 * Starts graphile-worker on `query`, which waits out an outage. The engine does not await the statement that completes
 * a job, so a failure there would end the process: it is given a pool whose statements do not fail.
 *
 * Keep it on 0.17, as 0.18 drops Node 20. The pool below and the name `complete_job` also rest on that version's
 * internals, so check both before any upgrade.
 */
export function startEngine(connections: Connections, query: Query, concurrency: number, tasks: TaskList): WorkerPool {
  const { closed, runtime, beatMs } = connections;
  const client = {
    async query(statement: pg.QueryConfig): Promise<{ rows: unknown[] }> {
      while (!closed.aborted) {
        try {
          const result = await query(statement);
          // The lane is free again, which nothing announces.
          if (statement.name?.startsWith('complete_job')) engine.nudge(1);
          return result;
        } catch (error) {
          if (!closed.aborted) runtime.log.error('The job queue failed; trying again', { cause: messageOf(error) });
          await systemClock.sleep(5 * SECOND, closed);
        }
      }
      return { rows: [] };
    },
    release: (): void => {},
    on: (): void => {},
    removeListener: (): void => {},
  };
  // It asks with a callback for a connection to listen on, and gets none: this process listens once for all its needs.
  const pool = { connect: async (): Promise<unknown> => client } as unknown as pg.Pool;
  // With a local queue one poller serves all the idle workers. A larger one could take two jobs of a lane at once.
  const worker = { localQueue: { size: 1, ttl: Math.min(beatMs, SECOND) } };
  const options = { concurrency, pollInterval: POLL_MS, noHandleSignals: true, preset: { worker } };
  const engine = runTaskList({ ...engineOptions(connections), ...options }, tasks, pool);
  return engine;
}
