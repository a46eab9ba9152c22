import type { LiveReply } from '../channels/channel.ts';
import type { Origin, Role } from '../feature.ts';
import type { Message, ToolCall, ToolMessage, UserMessage } from '../schema/formats/message.ts';
import type { Turn, Verdict } from '../store/claim.ts';
import type { Lease } from '../store/lease.ts';
import type { ApprovalRequest } from './tools/tool.ts';

/** The reason with which `/stop` aborts a turn's signal. After any other, the turn is left to be resumed. */
export const STOPPED = 'stopped';
/** The result of a call whose question the owner's next message cancelled. */
export const SUPERSEDED = 'The owner wrote again instead of approving this call, so it was not run.';

export const STOP_MARK = '\n[Cancelled by the user. Do not go on with it unless asked again.]';

/** What the agent is given for one claim of a turn. */
export interface AgentTurn {
  lease: Lease;
  threadId: string;
  origin: Origin;
  signal: AbortSignal;
  live: Pick<LiveReply, 'text' | 'tool'>;
  answered: Turn['answered'];
  /** Overrides the conversation's model tier. */
  tier?: string;
  /** The turn's inputs other than those `taken`, with any that have joined it since. */
  takeInputs(taken: readonly number[]): Promise<{ ids: number[]; messages: UserMessage[] }>;
  /** The sender's role at this moment. */
  currentRole(): Promise<Role | undefined>;
}

export interface Question extends ApprovalRequest {
  callId: string;
  tool: string;
}

export type Outcome =
  | { kind: 'answered'; text: string }
  /** The text is for the user, and is never stored as the assistant's words. */
  | { kind: 'failed' | 'over-budget'; text: string }
  | { kind: 'stopped' };

/** The graph's state: the running turn and nothing else. It is plain JSON. */
export interface TurnState {
  messages: Message[];
  /** While a helper agent works, its own conversation. The call that started it is still open in `messages`. */
  helper?: Message[];
  inputIds: number[];
  /** Model answers that called tools. */
  rounds: number;
  /** Tool calls that have their result. */
  calls: number;
  failuresInARow: number;
  tier?: string;
  loadedTools: string[];
  /** What the user must be told beside the answer. */
  notes: string[];
  question?: Question;
  verdict?: Verdict;
  outcome?: Outcome;
}

export function newTurnState(): TurnState {
  return { messages: [], inputIds: [], rounds: 0, calls: 0, failuresInARow: 0, loadedTools: [], notes: [] };
}

/** The conversation that the model is in now: the helper's, or the turn's own. */
export function activeMessages(state: TurnState): Message[] {
  return state.helper ?? state.messages;
}

export function withActiveMessages(state: TurnState, messages: Message[]): TurnState {
  return state.helper ? { ...state, helper: messages } : { ...state, messages };
}

/** The calls of the last answer that have no result yet. Results come in the calls' order. */
export function openCalls(messages: readonly Message[]): ToolCall[] {
  const index = messages.findLastIndex(({ role }) => role !== 'tool');
  const last = messages[index];
  return last?.role === 'assistant' ? (last.toolCalls ?? []).slice(messages.length - index - 1) : [];
}

export function resultOf(call: ToolCall, text: string, isError?: boolean): ToolMessage {
  return { role: 'tool', callId: call.id, name: call.name, text, ...(isError && { isError }) };
}

/** Ends the turn with a history in which every call has a result. */
export function endTurn(state: TurnState, outcome: Outcome): TurnState {
  const results = openCalls(state.messages).map((call, index) => {
    const helping = state.helper !== undefined && index === 0;
    return resultOf(
      call,
      helping ? 'The turn ended while the helper was at work.' : 'Not run: the turn ended first.',
      true,
    );
  });
  return { ...state, messages: [...state.messages, ...results], helper: undefined, question: undefined, outcome };
}

/** Ends a turn that was told to stop. At shutdown it throws instead, and the checkpoint stays. */
export function endAborted(state: TurnState, signal: AbortSignal): TurnState {
  if (signal.reason !== STOPPED) throw signal.reason;
  // Unmarked, the request would look unanswered, and the model would take it up again with the next message.
  const last = state.messages.findLast(({ role }) => role === 'user');
  const messages = state.messages.map((each) => (each === last ? { ...each, text: each.text + STOP_MARK } : each));
  return endTurn({ ...state, messages }, { kind: 'stopped' });
}
