import type { AssistantMessage, Message } from '../schema/formats/message.ts';
import { plural } from '../util/text.ts';
import type { AgentParts } from './agent.ts';
import { EMPTY_HISTORY, WITHHELD } from './histories.ts';
import { buildRequest } from './history/request.ts';
import { ModelError } from './models/model.ts';
import { OverBudget } from './spending.ts';
import { fitForModel } from './tool-step.ts';
import {
  type AgentTurn,
  activeMessages,
  endAborted,
  endTurn,
  openCalls,
  resultOf,
  type TurnState,
  withActiveMessages,
} from './turn.ts';

const HELPER_NOTE = 'You are a helper with one job. Do it, then reply with all that the one who asked needs to know.';
const START_AFRESH = 'If something earlier in this chat is the cause, /new starts afresh.';
/** History is summarised when it fills this share of the room that it has, down to the second share. */
const COMPACT_AT = 0.8;
const COMPACT_TO = 0.4;
const MAX_OVERFLOWS = 3;
/** After an overflow, the real window is taken to be this share of the request that was refused. */
const SHRINK_TO = 0.65;

function withoutImages(message: Message): Message {
  if (message.role !== 'user' || !message.images?.length) return message;
  return { role: 'user', text: `${message.text}\n[An image came with this, which the model could not take.]` };
}

/** Asks the model, making room first, and again where the provider refuses for size or for an image. */
async function generate(
  parts: AgentParts,
  turn: AgentTurn,
  start: TurnState,
): Promise<{ state: TurnState; reply: AssistantMessage }> {
  const { toolbox, histories, runtime } = parts;
  const { origin, signal, threadId } = turn;
  let state = start;
  const note = (text: string): void => {
    if (!state.notes.includes(text)) state = { ...state, notes: [...state.notes, text] };
  };
  const model = parts.models.get(state.tier);
  const options = parts.callOptions(origin, signal);
  const prompt = runtime.redact(await toolbox.systemPrompt(origin));
  const system = state.helper ? `${prompt}\n\n${HELPER_NOTE}` : prompt;
  const tools = toolbox.offered(origin, state.loadedTools).filter(({ name }) => !state.helper || name !== 'task');
  let history = state.helper || origin.taskId ? EMPTY_HISTORY : await histories.load(threadId);
  let window = model.contextWindow - model.maxOutputTokens;
  let dropImages = false;
  let canSummarise = true;

  for (let overflows = 0; ; ) {
    const build = (from = history): ReturnType<typeof buildRequest> =>
      buildRequest({
        system,
        tools,
        summary: from.summary,
        history: from.messages,
        turn: activeMessages(state),
        window,
        dropImages,
      });
    let built = build();
    if (canSummarise && (built.omitted > 0 || built.tokens > window * COMPACT_AT)) {
      const room = window - build(EMPTY_HISTORY).tokens;
      if (built.omitted > 0 || window - built.tokens < room * (1 - COMPACT_AT)) {
        try {
          const keepTokens = Math.max(0, room * COMPACT_TO);
          history = await histories.compact(threadId, history, {
            tier: state.tier,
            keepTokens,
            options,
            window: overflows > 0 ? window : undefined,
          });
          built = build();
        } catch (error) {
          if (!(error instanceof ModelError)) throw error;
          canSummarise = false;
          runtime.log.warn('A summary failed', { thread: threadId, cause: error.message });
        }
      }
    }
    if (built.omitted > 0)
      note('The oldest part of this chat did not fit and was left out of this answer. It is still stored.');

    try {
      const onText = state.helper ? undefined : (soFar: string): void => turn.live.text(soFar);
      const reply = await model.generate(built.request, { ...options, cacheKey: threadId, onText });
      return { state, reply: { ...reply, text: runtime.redact(reply.text) } };
    } catch (error) {
      if (!(error instanceof ModelError)) throw error;
      if (error.kind === 'overflow' && ++overflows <= MAX_OVERFLOWS) {
        window = Math.floor(Math.min(window, built.tokens) * SHRINK_TO);
      } else if (error.kind === 'image' && !dropImages) {
        dropImages = true;
        if (state.messages.some((message) => withoutImages(message) !== message))
          note(`I answered without the image. ${error.message}`);
        state = { ...state, messages: state.messages.map(withoutImages) };
      } else throw error;
    }
  }
}

/** A message that the provider refuses would be refused in every later request too, so the newest are withheld. */
function withholdNewest(messages: readonly Message[]): Message[] {
  const answered = messages.findLastIndex(({ role }) => role === 'assistant');
  return messages.map((message, index) =>
    index > answered && message.role !== 'assistant' ? { ...message, withheld: true } : message,
  );
}

async function fail(parts: AgentParts, turn: AgentTurn, state: TurnState, error: unknown): Promise<TurnState> {
  const { runtime, histories } = parts;
  if (turn.signal.aborted) return endAborted(state, turn.signal);
  if (error instanceof OverBudget) return endTurn(state, { kind: 'over-budget', text: error.message });
  if (!(error instanceof ModelError)) throw error;
  runtime.log.warn('The model gave no answer', { thread: turn.threadId, cause: error.message });
  runtime.metrics.count('conure_failures_total', 'model');
  const refused = !state.helper && (error.kind === 'rejected' || error.kind === 'overflow' || error.kind === 'image');
  if (!refused) return endTurn(state, { kind: 'failed', text: error.message });
  const previous = turn.origin.taskId ? undefined : (await histories.load(turn.threadId)).messages.at(-1);
  const text = previous?.text === WITHHELD ? `${error.message} ${START_AFRESH}` : error.message;
  return endTurn({ ...state, messages: withholdNewest(state.messages) }, { kind: 'failed', text });
}

/** Takes what the sender has written, asks the model, and records its answer or its calls. */
export async function modelStep(parts: AgentParts, turn: AgentTurn, before: TurnState): Promise<TurnState> {
  const { config } = parts.runtime;
  let state = before;
  if (state.rounds === 0) state = { ...state, tier: turn.tier ?? (await parts.chosenTier(turn.origin)) };
  if (!state.helper) {
    const { ids, messages } = await turn.takeInputs(state.inputIds);
    state = { ...state, inputIds: [...state.inputIds, ...ids], messages: [...state.messages, ...messages] };
  }
  if (turn.signal.aborted) return endAborted(state, turn.signal);
  // Nothing but attachments that could not be taken, of which the chat has been told.
  if (state.messages.length === 0) return endTurn(state, { kind: 'stopped' });

  let reply: AssistantMessage;
  try {
    ({ state, reply } = await generate(parts, turn, state));
  } catch (error) {
    return fail(parts, turn, state, error);
  }
  const next = withActiveMessages(state, [...activeMessages(state), reply]);
  if (reply.toolCalls?.length) {
    if (state.rounds < config.agent.max_tool_iterations) return { ...next, rounds: state.rounds + 1 };
    const limit = `${plural(state.rounds, 'round')} of tool calls, the limit for one turn (agent.max_tool_iterations)`;
    return endTurn(next, {
      kind: 'failed',
      text: `I stopped after ${limit}, and the job is not finished. Say "continue" and I will go on.`,
    });
  }
  const [delegated] = state.helper ? openCalls(state.messages) : [];
  if (!delegated) return endTurn(next, { kind: 'answered', text: reply.text });
  const report = await fitForModel(
    parts,
    { turn, state, id: `${turn.lease.turnId}-report-${state.calls}` },
    reply.text,
  );
  return { ...state, helper: undefined, failuresInARow: 0, messages: [...state.messages, resultOf(delegated, report)] };
}
