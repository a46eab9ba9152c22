import { setMaxListeners } from 'node:events';
import pg from 'pg';
import type { Runtime } from '../../runtime.ts';
import { backoff, MINUTE, SECOND, systemClock } from '../../util/clock.ts';
import { codeOf, messageOf } from '../../util/errors.ts';
import { TYPE_PARSERS } from './values.ts';

export type Query = (statement: string | pg.QueryConfig, values?: unknown[]) => Promise<pg.QueryResult>;

/** A failure that says nothing against the statement, which may be sent again. It may also have taken effect. */
class Interrupted extends Error {
  constructor(
    readonly kind: 'contention' | 'outage',
    cause: unknown,
  ) {
    // A refusal on each of a name's addresses has no message of its own.
    super(messageOf(cause) || codeOf(cause), { cause });
  }
}

/** A serialisation failure, a deadlock, or too long a wait for a lock. */
const CONTENTION = /^(40001|40P01|55P03)$/;
/** The connection failed or was ended, the server is starting, stopping or full, or it has become a standby. */
const OUTAGE = /^(08|57P0|25P03|53300|25006)/;
/** What the client itself reports, and no waiting cures. */
const MISCONFIGURED = /SASL|does not support SSL|certificate|Invalid URL/i;

function classify(error: unknown): unknown {
  if (!(error instanceof pg.DatabaseError)) {
    return MISCONFIGURED.test(messageOf(error)) ? error : new Interrupted('outage', error);
  }
  if (CONTENTION.test(error.code ?? '')) return new Interrupted('contention', error);
  return OUTAGE.test(error.code ?? '') ? new Interrupted('outage', error) : error;
}

export function isOutage(error: unknown): boolean {
  return error instanceof Interrupted && error.kind === 'outage';
}

/** Marks the failures of the driver's own calls that are worth another try. */
export function classified<Result>(call: Promise<Result>): Promise<Result> {
  return call.catch((error: unknown) => Promise.reject(classify(error)));
}

/** This process's way to the server. The times are real ones, whatever the runtime's clock, as the server's are. */
export class Connections {
  /** How long a process may be silent before what it holds is taken from it. */
  readonly timeoutMs: number;
  /** How often it shows that it is alive. */
  readonly beatMs: number;
  private readonly pools = new Set<pg.Pool>();
  private readonly closing = new AbortController();
  private isAway = false;

  /** With `patient`, work waits out an outage. Without, it fails. */
  constructor(
    readonly runtime: Runtime,
    private readonly patient: boolean,
  ) {
    this.timeoutMs = Math.round(runtime.config.store.lock_timeout * SECOND);
    this.beatMs = Math.round(this.timeoutMs / 5);
    setMaxListeners(0, this.closed);
  }

  get closed(): AbortSignal {
    return this.closing.signal;
  }

  /** `setup` is run on each new connection. */
  pool(max: number, setup = '', config: pg.PoolConfig = {}): pg.Pool {
    // A paused process's transaction may wait for a lock, get it and then sit on it: each may take half of the time.
    const half = Math.round(this.timeoutMs / 2);
    const settings = `SET search_path = conure; SET default_transaction_isolation = 'read committed';
      SET idle_in_transaction_session_timeout = ${half}; SET lock_timeout = ${half};
      SET tcp_user_timeout = ${this.timeoutMs};`;
    const pool = new pg.Pool({
      connectionString: this.runtime.config.store.url,
      application_name: 'conure',
      types: TYPE_PARSERS,
      max,
      keepAlive: true,
      connectionTimeoutMillis: 10 * SECOND,
      query_timeout: MINUTE,
      async onConnect(client) {
        // Unheard, a connection's error would end the process. The next statement on it fails, which is enough.
        client.on('error', () => {});
        await client.query(settings + setup);
      },
      ...config,
    });
    this.pools.add(pool.on('error', () => {}));
    return pool;
  }

  /** Runs `work` on one connection, and again from its start after an interruption. */
  use<Result>(pool: pg.Pool, work: (query: Query) => Promise<Result>): Promise<Result> {
    return this.retry(async () => {
      const client = await classified(pool.connect());
      let isBroken = false;
      try {
        return await work((statement, values) => classified(client.query(statement, values)));
      } catch (error) {
        isBroken = isOutage(error);
        throw error;
      } finally {
        client.release(isBroken);
      }
    });
  }

  /** Runs one statement, which must be safe to run twice. */
  queryOn(pool: pg.Pool): Query {
    return (statement, values) => this.use(pool, (query) => query(statement, values));
  }

  async retry<Result>(attempt: () => Promise<Result>): Promise<Result> {
    const { log } = this.runtime;
    for (let failures = 1; ; failures++) {
      this.closed.throwIfAborted();
      try {
        const result = await attempt();
        if (this.isAway) log.info('The database answers again');
        this.isAway = false;
        return result;
      } catch (error) {
        if (!(error instanceof Interrupted) || (error.kind === 'outage' && !this.patient)) throw error;
        if (error.kind === 'outage' && failures > 1 && !this.isAway && !this.closed.aborted) {
          this.isAway = true;
          log.warn('The database does not answer; waiting for it', { cause: error.message });
        }
      }
      await systemClock.sleep(backoff(failures, 20, SECOND) * (0.5 + Math.random() / 2), this.closed);
    }
  }

  async end(pool: pg.Pool): Promise<void> {
    if (this.pools.delete(pool)) await pool.end();
  }

  /** Lets statements that are on their way finish. Work that waits for the server fails. */
  async close(): Promise<void> {
    this.closing.abort(new Error('The database is closed'));
    await Promise.all([...this.pools].map((pool) => this.end(pool)));
  }
}
