import { z } from 'zod';

export const logging = z
  .strictObject({
    level: z
      .string()
      .toLowerCase()
      .pipe(z.enum(['debug', 'info', 'warning', 'error', 'critical']))
      .default('info')
      .describe('`debug`, `info`, `warning`, `error` or `critical`, in any letter case.'),
  })
  .describe('The log on standard error.');
