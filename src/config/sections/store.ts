import { z } from 'zod';
import { seconds, secret } from '../fields.ts';

export const store = z
  .strictObject({
    url: secret('A `postgres://` address. Default: SQLite in `agent.data_dir`.').refine(
      (url) => url === undefined || /^postgres(ql)?:\/\//.test(url),
      'expected an address that starts with postgres://; leave it out to use SQLite',
    ),
    pool_size: z
      .int()
      .min(1)
      .max(200)
      .default(10)
      .describe('PostgreSQL connections for turns. A node opens up to 6 more.'),
    lock_timeout: seconds(600)
      .min(1)
      .default(20)
      .describe('Seconds that a PostgreSQL node may be silent before the others take over its work.'),
    retention_days: z.int().min(1).optional().describe('Delete a finished session this long after its last message.'),
  })
  .describe('The database.');
