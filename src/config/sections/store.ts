import { z } from 'zod';
import { secret } from '../fields.ts';

export const store = z
  .strictObject({
    url: secret('A `postgres://` address. Default: SQLite in `agent.data_dir`.'),
    retention_days: z.int().min(1).optional().describe('Delete a finished session this long after its last message.'),
  })
  .describe('The database.');
