import pg from 'pg';
import { SECOND } from '../../util/clock.ts';

/** Whether any Conure process is connected to this database. It migrates nothing, so the database may be empty. */
export async function isInUse(url: string): Promise<boolean> {
  const client = new pg.Client({ connectionString: url, connectionTimeoutMillis: 10 * SECOND });
  await client.connect();
  const sql = `SELECT 1 FROM pg_stat_activity
    WHERE application_name = 'conure' AND datname = current_database() AND pid <> pg_backend_pid()`;
  return (await client.query(sql).finally(() => client.end())).rows.length > 0;
}
