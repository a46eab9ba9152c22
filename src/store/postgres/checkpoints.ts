import { PostgresSaver } from '@langchain/langgraph-checkpoint-postgres';
import type pg from 'pg';
import { JSON_SERIALIZER } from '../checkpoint-json.ts';
import type { Query } from './connections.ts';

export function makeSaver(pool: pg.Pool): PostgresSaver {
  return new PostgresSaver(pool, JSON_SERIALIZER, { schema: 'conure' });
}

/**
 * A saver whose statements all go to `query`. It would commit on a connection of its own, where a paused worker's write
 * could land after its lease was checked and lost, so here it leaves the transaction to the caller.
 */
export function saverOn(query: Query): PostgresSaver {
  const client = {
    query: async (sql: string, values?: unknown[]): Promise<unknown> =>
      /^(BEGIN|COMMIT|ROLLBACK)$/.test(sql) ? undefined : query(sql, values),
    connect: async (): Promise<unknown> => client,
    release: (): void => {},
  };
  return makeSaver(client as unknown as pg.Pool);
}
