import type { Config } from '../config/config.ts';
import type { ToolCall } from '../schema/formats/message.ts';
import { LeaseLost } from '../store/lease.ts';
import { abortable } from '../util/abort.ts';
import { MINUTE, SECOND } from '../util/clock.ts';
import { messageOf, UserError } from '../util/errors.ts';
import { head, oneLine, shorten } from '../util/text.ts';
import type { AgentParts } from './agent.ts';
import { mayUse } from './toolbox.ts';
import type { Approval, Tool, ToolContext, ToolOutput } from './tools/tool.ts';
import {
  type AgentTurn,
  activeMessages,
  endAborted,
  endTurn,
  openCalls,
  type Question,
  resultOf,
  STOPPED,
  SUPERSEDED,
  type TurnState,
  withActiveMessages,
} from './turn.ts';

export const MAX_CALLS_AT_ONCE = 64;
const MAX_FAILURES_IN_A_ROW = 6;
const DEFAULT_TIMEOUT_MS = 2 * MINUTE;
const MAX_KEPT_CHARACTERS = 8_000_000;
const MAX_INSTRUCTION_CHARACTERS = 60_000;
/** Past this, nobody would read all of what they approve. */
const MAX_QUESTION_CHARACTERS = 16_000;

const REFUSALS = {
  denied: 'The owner denied this call, so it was not run. Do not try another way to do the same.',
  expired: 'Nobody approved this call in time, so it was not run.',
  superseded: SUPERSEDED,
};
const DENIERS = { denied: 'an owner', expired: 'the time limit', superseded: "an owner's next message" };
const UNKNOWN_OUTCOME =
  'Conure was restarted while this call ran, so its outcome is unknown. It was not run again: check before repeating it.';

/** How much of one result the model gets at once: the configured size, or about a quarter of a small window. */
export function outputLimit(config: Config, contextWindow: number, isInstructions = false): number {
  const wanted = Math.max(config.agent.max_tool_output, isInstructions ? MAX_INSTRUCTION_CHARACTERS : 0);
  return Math.min(wanted, contextWindow);
}

interface Call {
  call: ToolCall;
  id: string;
  turn: AgentTurn;
  state: TurnState;
}

/** Finds the tool, checks the sender's role as it is now, and reads the arguments. */
async function admit({ toolbox }: AgentParts, { call, turn, state }: Call): Promise<{ tool: Tool; args: unknown }> {
  const role = await turn.currentRole();
  if (!role) throw new UserError('This person no longer has access.');
  const origin = { ...turn.origin, role };
  const tool = toolbox.find(call.name, origin);
  if (!tool) {
    const names = toolbox.offered(origin, state.loadedTools).map(({ name }) => name);
    throw new UserError(`There is no tool "${shorten(call.name, 80)}" here. The tools are: ${names.join(', ')}.`);
  }
  if (!mayUse(tool, origin)) {
    throw new UserError(`${tool.name} is only for ${role === 'owner' ? "an owner's private chat" : 'owners'}.`);
  }
  if (openCalls(activeMessages(state)).length > MAX_CALLS_AT_ONCE) {
    throw new UserError(`Too many calls in one answer: make at most ${MAX_CALLS_AT_ONCE}.`);
  }
  if (call.malformed) throw new UserError(`The arguments for ${tool.name} could not be read: ${call.malformed}`);
  return { tool, args: tool.parse(call.args) };
}

/** Runs one of a tool's methods under its timeout and the turn's signal. */
async function limited<Result>(
  { runtime }: AgentParts,
  { turn, id }: Call,
  tool: Tool,
  work: (context: ToolContext) => Promise<Result>,
): Promise<Result> {
  const { timeoutMs = DEFAULT_TIMEOUT_MS } = tool;
  const timeout = new AbortController();
  const done = new AbortController();
  if (Number.isFinite(timeoutMs)) {
    void runtime.clock.sleep(timeoutMs, done.signal).then(() => {
      if (!done.signal.aborted) timeout.abort(new UserError(`${tool.name} timed out after ${timeoutMs / SECOND} s.`));
    });
  }
  const signal = AbortSignal.any([turn.signal, timeout.signal]);
  try {
    signal.throwIfAborted();
    return await abortable(work({ origin: turn.origin, threadId: turn.threadId, callId: id, signal }), signal);
  } finally {
    done.abort(null);
  }
}

/** The call stays refused whether or not its tool can be told. */
async function tellOfDenial({ toolbox, runtime }: AgentParts, { call, turn, id }: Call, by: string): Promise<void> {
  const tool = toolbox.find(call.name, turn.origin);
  // Not the turn's signal, which a /stop has aborted by now.
  const context = { origin: turn.origin, threadId: turn.threadId, callId: id, signal: new AbortController().signal };
  try {
    await tool?.denied?.(tool.parse(call.args), context, by);
  } catch (error) {
    runtime.log.warn('A denial could not be recorded', { by, error: messageOf(error) });
  }
}

type Attempt = { output: ToolOutput; instructions?: boolean } | { question: Question };

async function attempt(parts: AgentParts, current: Call): Promise<Attempt> {
  const { turn, state, id } = current;
  const { question, verdict } = state;
  if (verdict && verdict.kind !== 'approved') {
    const by = verdict.by ?? (turn.signal.reason === STOPPED ? '/stop' : DENIERS[verdict.kind]);
    await tellOfDenial(parts, current, by);
    throw new UserError(REFUSALS[verdict.kind]);
  }
  const approval: Approval | undefined = verdict && {
    scope: verdict.scope,
    approvedBy: verdict.by,
    digest: question?.digest,
  };
  const { tool, args } = await admit(parts, current);

  const request = approval
    ? undefined
    : await limited(parts, current, tool, async (context) => tool.review?.(args, context));
  if (request && request.subject.length > MAX_QUESTION_CHARACTERS) {
    throw new UserError(`This needs approval, but is too long to show (over ${MAX_QUESTION_CHARACTERS} characters).`);
  }
  if (request) return { question: { ...request, callId: id, tool: tool.name } };

  if (!tool.readOnly && !(await parts.store.turns.startCall(turn.lease, state.calls)))
    throw new UserError(UNKNOWN_OUTCOME);
  turn.live.tool(tool.name);
  const output = await limited(parts, current, tool, (context) => tool.run(args, { ...context, approval }));
  return { output: typeof output === 'string' ? { text: output } : output, instructions: tool.instructions };
}

/** Removes secrets, and cuts a long result for the model while keeping it for `read_result`. */
export async function fitForModel(
  parts: AgentParts,
  { turn, state, id }: Omit<Call, 'call'>,
  raw: string,
  instructions = false,
): Promise<string> {
  const { config, redact } = parts.runtime;
  const text = redact(raw).toWellFormed();
  const limit = outputLimit(config, parts.models.get(state.tier).contextWindow, instructions);
  if (text.length <= limit) return text;
  const kept = head(text, MAX_KEPT_CHARACTERS);
  await parts.store.threads.saveResult(id, turn.threadId, kept);
  const shown = head(text, limit);
  return `${shown}\n[Cut at ${shown.length} of ${kept.length} characters. More: read_result(id="${id}", offset=${shown.length})]`;
}

/** The one path of every tool call. It takes the first open call, and gives it a result or a question. */
export async function toolStep(parts: AgentParts, turn: AgentTurn, state: TurnState): Promise<TurnState> {
  const [call] = openCalls(activeMessages(state));
  if (!call) return state;
  const current: Call = { call, id: `${turn.lease.turnId}-${state.calls}`, turn, state };
  const attempted = await attempt(parts, current).catch((error: unknown): Attempt => {
    if (error instanceof LeaseLost || (turn.signal.aborted && turn.signal.reason !== STOPPED)) throw error;
    const ran = state.question && state.verdict?.kind !== 'approved' ? 'It was not run.' : 'It may have partly run.';
    const text = turn.signal.aborted ? `The user stopped this call. ${ran}` : messageOf(error);
    return { output: { text, isError: true } };
  });
  if ('question' in attempted) return { ...state, question: attempted.question };

  const { output, instructions } = attempted;
  const settled: TurnState = {
    ...state,
    calls: state.calls + 1,
    question: undefined,
    verdict: undefined,
    tier: output.tier ?? state.tier,
    loadedTools: [...new Set([...state.loadedTools, ...(output.loadTools ?? [])])],
  };
  if (output.delegate !== undefined && !state.helper)
    return { ...settled, helper: [{ role: 'user', text: output.delegate }] };

  const isError = output.isError || output.delegate !== undefined;
  const raw = output.delegate === undefined ? output.text : 'A helper cannot hand its job on.';
  const text = await fitForModel(parts, current, raw, instructions);
  const result = { ...resultOf(call, text, isError), ...(instructions && !isError && { instructions }) };
  const next = withActiveMessages({ ...settled, failuresInARow: isError ? state.failuresInARow + 1 : 0 }, [
    ...activeMessages(state),
    result,
  ]);
  if (isError) parts.runtime.metrics.count('conure_failures_total', 'tool');
  if (turn.signal.reason === STOPPED) return endAborted(next, turn.signal);
  if (state.verdict?.kind === 'superseded') return endTurn(next, { kind: 'stopped' });
  if (next.failuresInARow < MAX_FAILURES_IN_A_ROW) return next;
  const cause = `${shorten(call.name, 80)}: ${shorten(oneLine(text), 500)}`;
  return endTurn(next, {
    kind: 'failed',
    text: `I gave up after ${MAX_FAILURES_IN_A_ROW} failed tool calls in a row. The last was ${cause}`,
  });
}
