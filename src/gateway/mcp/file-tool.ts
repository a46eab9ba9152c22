import { access, constants } from 'node:fs/promises';
import { formatPatch, OMIT_HEADERS, structuredPatch } from 'diff';
import { z } from 'zod';
import { withTimeLimit } from '../../util/abort.ts';
import { SECOND } from '../../util/clock.ts';
import { asText, explain, MAX_FILE_BYTES, megabytes, readBytes } from '../../util/content.ts';
import type { DecodedText } from '../../util/decode.ts';
import { UserError } from '../../util/errors.ts';
import { writeAtomically } from '../../util/files.ts';
import { sha256 } from '../../util/secret.ts';
import { oneAtATime } from '../../util/serial.ts';
import { plural } from '../../util/text.ts';
import { quote } from '../policy/words.ts';
import { type Decision, MAX_SHOWN_LENGTH } from '../protocol.ts';
import { chooseBridge } from './directories.ts';
import { DIFF_LIMIT_MS, encodeLike } from './file-bytes.ts';
import { edit, excerpt, linesOf } from './file-edits.ts';
import { type FileInput, fileInput, USAGE } from './file-input.ts';
import { judgeFile } from './file-policy.ts';
import { type Call, CHANGES, defineTool, type McpTool, type ToolResult } from './tool.ts';

const PATTERN_SECONDS = 5;

const output = z.object({
  path: z.string().describe('With links resolved.'),
  total_lines: z.number(),
  changed: z.boolean().optional(),
  lines: z.array(z.object({ line: z.number(), text: z.string() })).optional(),
  next_line: z.number().optional().describe('The start_line for what did not fit.'),
});

type Result = ToolResult<z.output<typeof output>>;

interface Plan {
  file: string;
  decision: Decision;
  /** Absent for a denial. */
  write?: { bytes: Buffer; text: string; changed: boolean };
}

const isReading = ({ operation }: FileInput): boolean => operation === 'print' || operation === 'find';

function decide(input: FileInput, { gateway, directories }: Call): Plan {
  const { operation, path } = input;
  const { name, bridge } = chooseBridge(gateway, input.bridge);
  const { cwd } = directories.current(name);
  const hide = gateway.runtime.config.gateway.plugins;
  const request = { name, bridge, operation, path, cwd, hide, writes: !isReading(input) };
  const { file, ...verdict } = judgeFile(request, gateway.policy, gateway.host);
  const command = `manage_file ${operation} ${quote(file)}`;
  const digest = sha256(JSON.stringify({ name, command }));
  return { file, decision: { ...verdict, bridge: name, command, cwd, digest, once_only: true } };
}

async function load(file: string): Promise<{ bytes: Buffer; decoded: DecodedText }> {
  const bytes = await readBytes({ real: file, name: file });
  const decoded = asText(bytes);
  if (!decoded) throw new UserError(`${file} is not a text file.`);
  return { bytes, decoded };
}

function inTime<T>({ gateway, caller }: Call, work: (signal: AbortSignal) => Promise<T>): Promise<T> {
  const message = `The pattern was stopped after ${PATTERN_SECONDS} s. Write one that backtracks less.`;
  return withTimeLimit(
    { clock: gateway.runtime.clock, ms: PATTERN_SECONDS * SECOND, stop: caller.signal, message },
    work,
  );
}

function showChange(before: string, after: string, bridge: string): string {
  const patch = structuredPatch('', '', before, after, '', '', { context: 2, timeout: DIFF_LIMIT_MS });
  const change = patch && formatPatch(patch, OMIT_HEADERS).replace(/\n$/, '');
  if (change !== undefined && change.length <= MAX_SHOWN_LENGTH) return change;
  throw new UserError(
    `This change needs approval, and is too large to show a person (over ${plural(MAX_SHOWN_LENGTH, 'character')}). ` +
      `Make it in parts, or add {command: manage_file, action: allow} to gateway.bridges.${bridge}.rules.`,
  );
}

/** Works out the new content without writing it. An approval is for exactly this change of exactly this content. */
async function plan(input: FileInput, call: Call): Promise<Plan> {
  const { file, decision } = decide(input, call);
  if (decision.action === 'deny') return { file, decision };
  const creates = input.operation === 'create';
  const old = creates && !call.gateway.host.kindOf(file) ? undefined : await load(file);
  if (old && creates && !input.overwrite) throw new UserError(`${file} exists. Set overwrite to replace it.`);
  // Replacing a file takes only the right to write in its folder, which would get round a read-only mark.
  if (old)
    await access(file, constants.W_OK).catch((error) => Promise.reject(explain(error, { real: file, name: file })));

  const before = old?.decoded.text ?? '';
  const text = await inTime(call, (signal) => edit(before, input, signal));
  const bytes = old ? encodeLike(text, old.bytes, old.decoded) : Buffer.from(text);
  if (bytes.length > MAX_FILE_BYTES) throw new UserError(`${file} would grow past ${megabytes(MAX_FILE_BYTES)}.`);
  if (decision.action === 'confirm') {
    decision.change = showChange(before, text, decision.bridge);
    decision.digest = sha256([decision.digest, old && sha256(old.bytes), sha256(bytes)].join());
  }
  return { file, decision, write: { bytes, text, changed: !old?.bytes.equals(bytes) } };
}

function requireSame(now: Decision, authorized: Decision): void {
  if (now.action === 'deny' || now.digest !== authorized.digest)
    throw new UserError('The file or the policy changed while this call waited, so nothing was done. Ask again.');
}

async function read(input: FileInput, call: Call): Promise<Result> {
  const { file, decision } = decide(input, call);
  await call.gateway.authorize(decision, {}, call.caller);
  requireSame(decide(input, call).decision, decision);
  const { text } = (await load(file)).decoded;
  const { lines, next_line } = await inTime(call, (signal) => excerpt(text, input, signal));
  const shown = lines.map(({ line, text }) => `${line}\t${text}`);
  if (next_line) shown.push(`[Go on with start_line ${next_line}.]`);
  return {
    fields: { path: file, total_lines: linesOf(text).length, lines, next_line },
    text: shown.join('\n') || (input.operation === 'find' ? '[No line matches.]' : '[The file is empty.]'),
  };
}

export function createFileTool(): McpTool {
  /** Writes run one after another, so that calls side by side never undo each other's. */
  const inOrder = oneAtATime();

  async function change(input: FileInput, call: Call): Promise<Result> {
    const { gateway, caller } = call;
    const judged = decide(input, call).decision;
    const asked = judged.action === 'confirm' ? (await plan(input, call)).decision : judged;
    const entry = await gateway.authorize(asked, {}, caller);
    return inOrder(async (): Promise<Result> => {
      const { file, decision, write } = await plan(input, call);
      requireSame(decision, asked);
      caller.signal.throwIfAborted();
      if (write?.changed) {
        await writeAtomically(file, write.bytes).catch((error) =>
          Promise.reject(explain(error, { real: file, name: file })),
        );
        gateway.plugins.tell('onFileChange', { bridge: decision.bridge, path: file, operation: input.operation });
        gateway.audit.write({ ...entry, event: 'file', reason: undefined });
      }
      const fields = { path: file, total_lines: linesOf(write?.text ?? '').length, changed: write?.changed };
      const outcome = fields.changed ? 'was saved' : 'is unchanged';
      return { fields, text: `${file} ${outcome}, with ${plural(fields.total_lines, 'line')}.` };
    });
  }

  return defineTool({
    name: 'manage_file',
    title: 'Read or edit a text file',
    description:
      "Reads or edits a text file under the bridge's allowed_paths. A person may be asked before a write. " +
      `Operations: ${USAGE}. append, prepend, insert and replace_range work in whole lines.`,
    input: fileInput,
    output,
    annotations: CHANGES,
    run: (input, call) => (isReading(input) ? read(input, call) : change(input, call)),
  });
}
