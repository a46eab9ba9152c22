import { z } from 'zod';

export const sandbox = z
  .strictObject({ enabled: z.boolean().default(true).describe('Whether the agent gets the `execute` tool.') })
  .describe("Shell commands for skills' scripts.");
