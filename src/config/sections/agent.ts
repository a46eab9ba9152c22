import { z } from 'zod';
import { isTimeZone, path, seconds } from '../fields.ts';

export const agent = z
  .strictObject({
    workspace: path().default('./workspace').describe('The folder that the agent may read and write.'),
    data_dir: path().default('./data').describe('Database, logs and attachments. The agent cannot read it.'),
    timezone: z
      .string()
      .refine(isTimeZone, 'expected an IANA time zone, such as Europe/Berlin')
      .optional()
      .describe("IANA time zone for messages, schedules and budgets. Default: the machine's."),
    max_tool_iterations: z.int().min(1).max(500).default(20).describe('Rounds of tool calls in one turn.'),
    max_tool_output: z
      .int()
      .min(500)
      .max(1_000_000)
      .default(16_000)
      .describe('Characters of a tool result that the model gets at once; `read_result` gives the rest.'),
    max_concurrent_turns: z.int().min(1).max(10_000).default(64).describe('Turns that one process runs side by side.'),
    max_queued_messages: z.int().min(1).max(10_000).default(100).describe('Unanswered messages in one conversation.'),
    max_memory_bytes: z.int().min(500).max(1_000_000).default(16_000).describe('Size limit of `MEMORY.md`.'),
    approval_timeout: seconds(604_800).default(3600).describe('Seconds until an unanswered approval is a denial.'),
    shutdown_timeout: seconds(3600).default(20).describe('Seconds that running turns get to finish at SIGTERM.'),
  })
  .describe('Folders, time zone and the limits of a turn.');
