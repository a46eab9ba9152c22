import { z } from 'zod';
import { httpUrl } from '../fields.ts';

const server = z.strictObject({
  transport: z.string().optional(),
  command: z.string().optional(),
  args: z.array(z.string()).default([]),
  env: z.record(z.string(), z.string()).default({}),
  url: httpUrl().optional(),
  headers: z.record(z.string(), z.string()).default({}),
});

export const mcpServers = z.record(z.string(), server).describe('MCP servers whose tools the agent may use, by name.');
