import { z } from 'zod';
import { describeIssues } from '../../util/errors.ts';
import { isRecord, parseJson, withoutNulls } from '../../util/json.ts';
import { shorten } from '../../util/text.ts';
import { type GatewayRequest, MAX_SHOWN_LENGTH, SIGNALS } from '../protocol.ts';
import { Refusal } from './refusal.ts';

export const text = z.string().refine((value) => !value.includes('\0'), 'must not contain a NUL character');
const filled = text.refine((value) => value.trim() !== '', 'must not be empty');
const label = z.string().min(1).max(300);
export const variables = z.record(z.string().regex(/^[A-Za-z_]\w*$/), text);

const common = {
  timeout: z.number().min(0).optional(),
  env: variables.optional(),
  hide: z.array(filled).max(32).optional(),
  requester: label.optional(),
  session: label.optional(),
  background: z.boolean().optional(),
  approval: z
    .strictObject({ digest: label, call_id: label, scope: z.enum(['once', 'session', 'always']), approved_by: label })
    .optional(),
};

const commandBody = z
  .strictObject({
    bridge: filled,
    cmd: z
      .array(text, 'must be a list of words; a line of text goes in command')
      .refine((words) => Boolean(words[0]), 'must start with a program')
      .optional(),
    command: filled.optional(),
    cwd: text.max(4096).optional(),
    read_only: z.boolean().optional(),
    ...common,
  })
  .refine(({ cmd, command }) => (cmd === undefined) !== (command === undefined), {
    path: ['cmd'],
    message: 'give either cmd, a list of words, or command, a line of text',
  });

const scriptBody = z.strictObject({ script: filled.max(100_000), network: z.boolean().optional(), ...common });
export const signalBody = z.strictObject({ signal: z.enum(SIGNALS).default('SIGTERM') });
export const stdinBody = z.strictObject({ data: z.string().default(''), end: z.boolean().default(false) });
export const answerBody = z.strictObject({ approve: z.boolean(), always: z.boolean().optional(), by: label });
export const denialBody = z.looseObject({ denied_by: label });
export const directoryBody = z.strictObject({ bridge: filled.optional(), path: text.max(4096).optional() });
export const questionBody = z.strictObject({
  bridge: label,
  command: filled,
  cwd: text.max(4096).optional(),
  rule: text.max(10_000),
  reason: text.max(10_000),
  change: z.string().max(MAX_SHOWN_LENGTH).optional(),
  once_only: z.boolean().optional(),
  requester: label,
});

export function parseFields(body: string): Record<string, unknown> {
  const value = parseJson(body.replace(/^\uFEFF/, ''));
  if (value === undefined) throw new Refusal(400, 'invalid JSON');
  if (!isRecord(value)) throw new Refusal(400, 'the body must be a JSON object');
  return withoutNulls(value);
}

export function check<Schema extends z.ZodType>(schema: Schema, fields: unknown): z.output<Schema> {
  const parsed = schema.safeParse(fields, { error: ({ input }) => (input === undefined ? 'is missing' : undefined) });
  if (parsed.success) return parsed.data;
  throw new Refusal(400, shorten(describeIssues(parsed.error.issues.slice(0, 10)), 1000));
}

export function checkRequest(fields: Record<string, unknown>): GatewayRequest {
  return 'script' in fields ? check(scriptBody, fields) : check(commandBody, fields);
}
