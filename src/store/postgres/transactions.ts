import pg from 'pg';
import { randomId } from '../../util/secret.ts';
import type { Sql, SqlValue, Transaction } from '../database.ts';
import { type Connections, isOutage, type Query } from './connections.ts';
import { wakeStatement } from './lanes.ts';
import { numberParameters, toStored } from './values.ts';

export interface PostgresTransaction extends Transaction {
  /** For statements that only PostgreSQL has. */
  query: Query;
}

/** Transactions that take effect exactly once, even if the connection breaks while they commit. */
export class Transactions {
  private readonly statements = new Map<string, { name: string; text: string }>();
  private readonly freeSlots: string[] = [];
  private count = 0;

  constructor(
    private readonly connections: Connections,
    private readonly pool: pg.Pool,
  ) {}

  /** The shared dialect, on top of `query`. */
  sqlOn(query: Query): Sql {
    const send = (sql: string, params: SqlValue[]): Promise<pg.QueryResult> => {
      const statement = this.statements.get(sql) ?? { name: `s${this.statements.size}`, text: numberParameters(sql) };
      this.statements.set(sql, statement);
      return query({ ...statement, values: params.map(toStored) });
    };
    return {
      all: async (sql, ...params) => (await send(sql, params)).rows,
      run: async (sql, ...params) => (await send(sql, params)).rowCount ?? 0,
    };
  }

  /**
   * Each transaction writes its number to a row of `commits` that no other is using. A further try that finds the
   * number there knows that the last one committed, and that only the acknowledgement was lost.
   */
  async run<Result>(work: (tx: PostgresTransaction) => Promise<Result>): Promise<Result> {
    const slot = this.freeSlots.pop() ?? randomId(8);
    const begin = `BEGIN; INSERT INTO commits (slot, number) VALUES ('${slot}', ${++this.count}) ON CONFLICT (slot)
      DO UPDATE SET number = excluded.number, at = now() WHERE commits.number < excluded.number`;
    let result: Result;
    const attempt = async (query: Query): Promise<Result> => {
      try {
        const [, marked] = (await query(begin)) as unknown as pg.QueryResult[];
        const last = new Set<string>();
        if (marked?.rowCount) result = await work(this.transactionOn(query, last));
        // Sent in one piece, so that no pause of this process can fall where rows of the job queue are locked.
        await query([...[...last].sort(), 'COMMIT'].join(';'));
        return result;
      } catch (error) {
        // If this fails too, the connection is dropped and the work is tried again.
        if (!isOutage(error)) await query('ROLLBACK');
        throw error;
      }
    };
    return this.connections.use(this.pool, attempt).finally(() => this.freeSlots.push(slot));
  }

  private transactionOn(query: Query, last: Set<string>): PostgresTransaction {
    const sql = this.sqlOn(query);
    const locked = new Set<string>();
    return {
      ...sql,
      query,
      async lock(key) {
        if (!locked.has(key)) await sql.all('SELECT pg_advisory_xact_lock(hashtextextended(?, 0))', key);
        locked.add(key);
      },
      wake: async (kind, lane) => void last.add(wakeStatement(kind, lane)),
      signal: async (signal) =>
        void last.add(`SELECT pg_notify('conure', ${pg.escapeLiteral(JSON.stringify(signal))})`),
    };
  }
}
