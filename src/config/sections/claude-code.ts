import { z } from 'zod';
import { httpUrl, path, secret } from '../fields.ts';

export const claudeCode = z
  .strictObject({
    enabled: z.boolean().default(false).describe('Whether owners get `/cc`.'),
    bridge_url: httpUrl().optional().describe('The gateway that runs Claude Code. Default: the usual one.'),
    bridge_token: secret('Default: `gateway.token`.'),
    projects_dir: path().default('~/.claude/projects').describe('Where Claude Code keeps its conversations.'),
    permission_mode: z
      .string()
      .optional()
      .describe("Passed as `--permission-mode`. Default: Claude Code's own checks."),
    timeout: z.number().min(0).default(0).describe('Seconds for one answer; 0 is no limit.'),
    claude_path: z.string().default('claude').describe('The program.'),
    state_file: path().optional().describe("CianaParrot's file of who is in this mode. It is read, never written."),
  })
  .describe('Claude Code from the chat.');
