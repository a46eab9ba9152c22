import type pg from 'pg';
import { SECOND, systemClock } from '../../util/clock.ts';
import { messageOf } from '../../util/errors.ts';
import type { Connections } from './connections.ts';

/**
 * Keeps a connection of its own for `use`, and makes a new one whenever that fails, until `use` resolves or `stop`
 * aborts. The server ends a session that is silent for the timeout, and with it its locks; this side gives up sooner.
 */
export async function keepSession(
  connections: Connections,
  stop: AbortSignal,
  use: (client: pg.PoolClient, over: AbortSignal) => Promise<void>,
): Promise<void> {
  const { timeoutMs, beatMs, closed, runtime } = connections;
  const ended = AbortSignal.any([stop, closed]);
  const pool = connections.pool(1, `SET idle_session_timeout = ${timeoutMs}`, { query_timeout: 3 * beatMs });
  while (!ended.aborted) {
    let client: pg.PoolClient | undefined;
    try {
      const broken = new AbortController();
      client = (await pool.connect()).on('error', (error) => broken.abort(error));
      await use(client, AbortSignal.any([ended, broken.signal]));
      broken.signal.throwIfAborted();
      break;
    } catch (error) {
      runtime.log.debug('A database session ended', { cause: messageOf(error) });
    } finally {
      client?.release(true);
    }
    await systemClock.sleep(Math.min(beatMs / 2, SECOND), ended);
  }
  await connections.end(pool);
}

/** Waits for a session lock and runs `work` under it. `held` aborts before the server can give the lock to another. */
export async function exclusively(
  connections: Connections,
  name: string,
  stop: AbortSignal,
  work: (held: AbortSignal) => Promise<void>,
): Promise<void> {
  let working: Promise<void> | undefined;
  await keepSession(connections, stop, async (client, over) => {
    const tryLock = 'SELECT pg_try_advisory_lock(hashtextextended($1, 1)) AS taken';
    while (!over.aborted && !(await client.query(tryLock, [name])).rows[0].taken) {
      await systemClock.sleep(Math.min(connections.beatMs, SECOND), over);
    }
    if (over.aborted) return;
    const done = new AbortController();
    const held = AbortSignal.any([over, done.signal]);
    working = work(held);
    const settled = working.catch(() => {}).then(() => done.abort());
    try {
      while (!held.aborted) {
        await systemClock.sleep(connections.beatMs, held);
        if (!held.aborted) await client.query('SELECT');
      }
    } finally {
      done.abort();
      await settled;
    }
  });
  await working;
}
