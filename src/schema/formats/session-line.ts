import { z } from 'zod';
import { defineFormat } from '../format.ts';

export const sessionLineFormat = defineFormat(
  'session-line',
  z
    .object({
      v: z.literal(1),
      role: z.enum(['user', 'assistant']),
      content: z.string(),
      ts: z.iso.datetime({ offset: true }),
      channel: z.string(),
      user_id: z.string().nullable().describe('Null for the assistant.'),
    })
    .describe('One line of a session log.'),
  // CianaParrot wrote the same fields, with no version.
  { firstIsUnmarked: true },
);

export type SessionLine = ReturnType<typeof sessionLineFormat.parse>;
