import { z } from 'zod';
import { path, seconds } from '../fields.ts';

export const sandbox = z
  .strictObject({
    enabled: z.boolean().default(true).describe('Whether the agent gets the `execute` tool.'),
    network: z.enum(['allow', 'confirm', 'deny']).default('confirm').describe('When a call asks for the network.'),
    timeout: seconds(3600).default(60).describe('Seconds that a command gets when the call names none.'),
    max_timeout: seconds(3600).default(600).describe('Seconds that a command gets at most.'),
    max_output: z.int().min(1).max(64_000_000).default(1_000_000).describe('Bytes kept of stdout, and of stderr.'),
    read_only_paths: z.array(path()).default([]).describe("More folders to show, such as an interpreter's."),
  })
  .describe("Shell commands for skills' scripts.");
