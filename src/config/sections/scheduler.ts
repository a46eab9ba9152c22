import { z } from 'zod';

export const scheduler = z
  .strictObject({
    enabled: z.boolean().default(false).describe('Whether tasks can be scheduled and run.'),
    max_tasks: z.int().min(1).max(100_000).default(2000).describe('Active and paused tasks, over all chats.'),
    min_interval: z.int().min(1).default(60).describe('Fewest seconds between two runs of a new task.'),
    pause_after_failures: z.int().min(1).max(100).default(5).describe('Failed runs in a row that pause a task.'),
  })
  .describe('Reminders and recurring jobs.');
