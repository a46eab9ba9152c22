import { z } from 'zod';
import { SECOND } from '../../util/clock.ts';
import { head } from '../../util/text.ts';
import { type CommandRequest, type ExecutionInfo, SIGNALS } from '../protocol.ts';
import type { Execution } from '../server/execution.ts';
import { text, variables } from '../server/requests.ts';
import { chooseBridge } from './directories.ts';
import { bridgeField, type Call, CHANGES, defineTool, MAX_RESULT_LENGTH, READS, type ToolResult } from './tool.ts';

/** A client that reads slowly has its messages queued in memory, so only the start of a flood is sent as progress. */
const MAX_PROGRESS_LENGTH = 200_000;
const GRACE_MS = 2 * SECOND;

const status = z.object({
  id: z.string(),
  bridge: z.string(),
  command: z.string(),
  cwd: z.string(),
  status: z.enum(['running', 'exited']),
  started_at: z.string(),
  ended_at: z.string().optional(),
  duration_ms: z.number().optional(),
  returncode: z.number().optional().describe('-1 after a timeout; 128 + N after signal N.'),
  timed_out: z.boolean(),
  truncated: z.boolean(),
});
const withOutput = status.extend({ stdout: z.string(), stderr: z.string() });
const id = z.string().max(100).describe('From execute_command.');

const commandInput = z.strictObject({
  command: text.min(1).describe('A command line. Quotes work; variables, globs and redirections do not.'),
  bridge: bridgeField,
  working_directory: text.max(4096).optional().describe('Default: the current directory.'),
  timeout: z.number().min(0).optional().describe('Seconds; 0 is no limit.'),
});

function summary({ id, status, returncode }: ExecutionInfo): string {
  return status === 'running' ? `Execution ${id} is running.` : `Execution ${id} ended with exit code ${returncode}.`;
}

function withText<Fields extends z.output<typeof withOutput>>(fields: Fields, note = ''): ToolResult<Fields> {
  const parts = [fields.stdout, fields.stderr && `stderr:\n${fields.stderr}`, `[${summary(fields)}${note}]`];
  return { fields, text: parts.flatMap((part) => (part ? part.replace(/\n$/, '') : [])).join('\n') };
}

async function reportOutput(execution: Execution, { report, caller }: Call): Promise<void> {
  if (!report) return;
  let sent = 0;
  for await (const { event, data } of execution.events(0, caller.signal)) {
    if (event !== 'output') continue;
    await report(data.text);
    sent += data.text.length;
    if (sent > MAX_PROGRESS_LENGTH) return;
  }
}

async function execute(
  { bridge: named, working_directory, ...rest }: z.output<typeof commandInput> & Partial<CommandRequest>,
  call: Call,
): Promise<ToolResult<z.output<typeof withOutput>>> {
  const { gateway, directories, caller } = call;
  const { config, redact } = gateway.runtime;
  const bridge = chooseBridge(gateway, named).name;
  const cwd = directories.cwdFor(bridge, working_directory);
  const timeout = rest.timeout ?? (rest.background ? 0 : config.gateway.default_timeout);
  const { execution, result } = await gateway.start({ ...rest, bridge, cwd, timeout }, caller);
  if (rest.background) return withText({ ...execution.info, stdout: '', stderr: '' }, ' read_output gives its output.');

  const [whole] = await Promise.all([result, reportOutput(execution, call)]);
  const cut = (output: string): string => head(redact(output), MAX_RESULT_LENGTH);
  const truncated = whole.truncated || Math.max(whole.stdout.length, whole.stderr.length) > MAX_RESULT_LENGTH;
  const fields = { ...whole, stdout: cut(whole.stdout), stderr: cut(whole.stderr), truncated };
  const note = truncated ? ' The output is cut short; read_output gives it in pages.' : '';
  return { ...withText(fields, note), failed: whole.returncode !== 0 };
}

/** Waits for output from `offset` on or for the run's end, but no longer than `ms`. */
async function waitForChange(execution: Execution, offset: number, ms: number, call: Call): Promise<void> {
  const over = new AbortController();
  const limit = call.gateway.runtime.clock.sleep(ms, AbortSignal.any([over.signal, call.caller.signal]));
  void limit.then(() => over.abort());
  for await (const { event } of execution.events(offset, over.signal)) if (event !== 'status') break;
  over.abort();
}

export const commandTools = [
  defineTool({
    name: 'execute_command',
    title: 'Run a command',
    description:
      "Runs a command on the host, without a shell, if the bridge's policy allows it. A person may be asked first. " +
      'For a command that only reads, use execute_read_command.',
    input: commandInput.extend({
      env: variables.optional().describe("Variables to set, from the bridge's allowed_env."),
      background: z.boolean().optional().describe('Answer at once with an id, and let it run with no time limit.'),
    }),
    output: withOutput,
    annotations: { ...CHANGES, openWorldHint: true },
    run: execute,
  }),
  defineTool({
    name: 'execute_read_command',
    title: 'Run a command that only reads',
    description:
      'Runs a command that changes nothing, such as ls, cat, grep, find, git status or git diff. Any other is refused.',
    input: commandInput,
    output: withOutput,
    annotations: READS,
    run: (args, call) => execute({ ...args, read_only: true }, call),
  }),
  defineTool({
    name: 'read_output',
    title: "Read a command's output",
    description: 'Gives the status and a page of the output of a running or finished command.',
    input: z.strictObject({
      id,
      offset: z.int().min(0).default(0).describe('The next_offset of the page before.'),
      wait: z.number().min(0).max(50).default(0).describe('Seconds to wait for new output or the end.'),
    }),
    output: withOutput.extend({ next_offset: z.number(), more: z.boolean().describe('Whether a page follows now.') }),
    annotations: READS,
    async run({ id, offset, wait }, call) {
      const execution = call.gateway.executions.get(id);
      if (wait > 0) await waitForChange(execution, offset, wait * SECOND, call);
      // Taken first, so that a page which says `exited` and no `more` is the last.
      const { info } = execution;
      const page = { stdout: '', stderr: '', next_offset: offset };
      for await (const event of offset < execution.log.size ? execution.events(offset, call.caller.signal) : []) {
        if (event.event === 'error') throw new Error(event.data.error);
        if (event.event !== 'output') continue;
        page[event.data.stream] += event.data.text;
        page.next_offset = event.id;
        if (event.id >= Math.min(execution.log.size, offset + MAX_RESULT_LENGTH)) break;
      }
      const more = page.next_offset < execution.log.size;
      const note = more || info.status === 'running' ? ` Go on from offset ${page.next_offset}.` : '';
      return withText({ ...info, ...page, more }, note);
    },
  }),
  defineTool({
    name: 'cancel_command',
    title: 'Stop a command',
    description: 'Stops a running command and its children, or sends them one signal.',
    input: z.strictObject({
      id,
      signal: z.enum(SIGNALS).optional().describe('Default: SIGTERM, and SIGKILL two seconds later.'),
    }),
    output: status,
    annotations: CHANGES,
    async run({ id, signal }, call) {
      const execution = call.gateway.executions.get(id);
      for (const next of signal ? [signal] : (['SIGTERM', 'SIGKILL'] as const)) {
        if (execution.info.status === 'exited') break;
        execution.signal(next);
        await waitForChange(execution, Infinity, GRACE_MS, call);
      }
      return { fields: execution.info, text: summary(execution.info) };
    },
  }),
  defineTool({
    name: 'send_stdin',
    title: 'Send input to a command',
    description: 'Writes to the standard input of a background command, on a bridge with allow_stdin.',
    input: z.strictObject({
      id,
      data: z.string().max(1_000_000).default('').describe('Sent as it is: end a line with \\n.'),
      end: z.boolean().default(false).describe('Close the input afterwards.'),
    }),
    output: status,
    annotations: { ...CHANGES, openWorldHint: true },
    async run({ id, data, end }, { gateway }) {
      const execution = gateway.executions.get(id);
      execution.write(data, end);
      return { fields: execution.info, text: `Sent. ${summary(execution.info)}` };
    },
  }),
];
