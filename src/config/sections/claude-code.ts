import { z } from 'zod';
import { httpUrl, path, secret } from '../fields.ts';

export const claudeCode = z
  .strictObject({
    enabled: z.boolean().default(false).describe('Whether owners get `/cc`.'),
    bridge_url: httpUrl()
      .optional()
      .describe('The gateway that runs Claude Code. Default: `gateway.url`, else a built-in one.'),
    bridge_token: secret('Default: `gateway.token`.'),
    projects_dir: path().default('~/.claude/projects').describe('Where Claude Code keeps its conversations.'),
    permission_mode: z
      .string()
      .regex(/^[A-Za-z]+$/, 'expected a mode such as acceptEdits or plan')
      .optional()
      .describe("Passed as `--permission-mode`. Default: Claude Code's own checks."),
    timeout: z.number().min(0).max(604_800).default(0).describe('Seconds for one answer; 0 is no limit.'),
    claude_path: z.string().default('claude').describe("The program: a name on the gateway's PATH, or a full path."),
    state_file: path().optional().describe("CianaParrot's file of who is in this mode. It is read, never written."),
  })
  .describe('Claude Code from the chat.');
