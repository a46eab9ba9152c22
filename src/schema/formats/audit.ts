import { z } from 'zod';
import { defineFormat } from '../format.ts';

export const auditFormat = defineFormat(
  'audit',
  z
    .object({
      v: z.literal(1),
      ts: z.iso.datetime(),
      event: z.enum(['decision', 'run', 'file']),
      requester: z.string().describe('Who asked.'),
      bridge: z.string(),
      command: z.string(),
      cwd: z.string().optional(),
      action: z.enum(['allow', 'confirm', 'deny']),
      rule: z.string().describe('The rule that decided.'),
      reason: z.string().optional().describe('Why it was refused or needs approval.'),
      approved_by: z.string().optional(),
      execution_id: z.string().optional(),
      exit_code: z.number().int().optional(),
      duration_ms: z.number().optional(),
      timed_out: z.boolean().optional(),
    })
    .describe("One line of the gateway's audit log."),
);

export type AuditRecord = ReturnType<typeof auditFormat.parse>;
