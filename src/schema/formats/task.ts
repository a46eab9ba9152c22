import { z } from 'zod';
import { defineFormat } from '../format.ts';

export const taskFormat = defineFormat(
  'task',
  z
    .object({
      v: z.literal(1),
      id: z.string(),
      prompt: z.string(),
      type: z.enum(['cron', 'interval', 'once']),
      value: z.string().describe('A cron expression, seconds, or an ISO 8601 time.'),
      timezone: z.string().describe('IANA name of the zone that `value` is read in.'),
      verbatim: z.boolean().describe('Deliver the prompt as written, with no model call.'),
      tier: z.string().optional(),
      channel: z.string(),
      chatId: z.string(),
      topicId: z.string().optional(),
      isPrivate: z.boolean(),
      creator: z.object({ id: z.string(), name: z.string() }).describe('Runs have the rights of this person.'),
      createdAt: z.number(),
      state: z.enum(['active', 'paused', 'finished', 'cancelled']),
      nextRunAt: z.number().nullable().describe('Milliseconds since 1970; null when no run is planned.'),
      failures: z.number().int().describe('Failed runs since the last good one.'),
    })
    .describe('A scheduled task.'),
);

export type Task = ReturnType<typeof taskFormat.parse>;
