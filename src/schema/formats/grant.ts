import { z } from 'zod';
import { defineFormat } from '../format.ts';

export const grantFormat = defineFormat(
  'grant',
  z
    .object({
      v: z.literal(1),
      id: z.string().describe('A hash of the approved request and the session.'),
      bridge: z.string(),
      command: z.string(),
      cwd: z.string().optional(),
      session: z.string().optional().describe('The thread that it holds for. Absent when it holds for good.'),
      approved_by: z.string(),
      created_at: z.iso.datetime(),
    })
    .describe('A lasting approval of one command.'),
);
