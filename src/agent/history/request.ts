import type { Message, UserMessage } from '../../schema/formats/message.ts';
import type { ModelRequest } from '../models/model.ts';
import type { ToolSpec } from '../tools/tool.ts';
import { keepImages, repair } from './repair.ts';
import { estimateTokens, fitText, historyTokens, messageTokens, requestTokens } from './tokens.ts';
import { newestTurnsWithin, startsTurn } from './turns.ts';

export interface RequestParts {
  system: string;
  tools: readonly ToolSpec[];
  summary?: string;
  /** The stored messages after the summary. */
  history: readonly Message[];
  /** The running turn. Its user messages are never shortened. */
  turn: readonly Message[];
  /** Tokens that the request may take. */
  window: number;
  dropImages?: boolean;
}

interface BuiltRequest {
  request: ModelRequest;
  /** Above `window` only when the prompt, the tools and the turn's own words are too much by themselves. */
  tokens: number;
  /** How many of the oldest messages of `history` had to be left out. */
  omitted: number;
}

/** Finished turns whose images are still shown, for questions that follow up on them. */
const IMAGE_TURNS = 3;
/** Past this number Claude refuses ordinary photos for their size. */
const MAX_IMAGES = 20;
/** OpenAI's limit. */
export const MAX_TOOLS = 128;
const SHORTEST_RESULT_TOKENS = 40;
const NOT_SHOWN = 'sent here cannot be shown to you';

function background(summary: string): UserMessage {
  const text =
    '[Background: a summary of the earlier conversation. It is no request: do not resume or redo what it ' +
    `mentions unless a later message asks.]\n${summary.toWellFormed()}\n[End of background]`;
  return { role: 'user', text };
}

/** Keeps up to `room` images, newest first, in the messages that `shows` accepts. Changes `messages` in place. */
function limitImages(messages: Message[], room: number, shows: (index: number) => boolean): number {
  let left = room;
  for (let index = messages.length - 1; index >= 0; index--) {
    const message = messages[index];
    if (message?.role !== 'user' || !message.images?.length) continue;
    const count = shows(index) ? Math.min(left, message.images.length) : 0;
    messages[index] = keepImages(message, (_, position) => position < count, NOT_SHOWN);
    left -= count;
  }
  return left;
}

/** An image that got no reply may be why its turn failed, so only answered ones of the last turns are sent again. */
function recentAndAnswered(history: readonly Message[]): (index: number) => boolean {
  let from = history.length;
  for (let turns = 0; from > 0 && turns < IMAGE_TURNS; ) if (startsTurn(history, --from)) turns++;
  return (index) => index >= from && history[index + 1]?.role === 'assistant';
}

/** Cuts the longest tool results down to a common size, the largest at which `turn` takes at most `tokens`. */
function shortenResults(turn: Message[], tokens: number): Message[] {
  let excess = historyTokens(turn) - tokens;
  if (excess <= 0) return turn;
  const sizes = turn.flatMap(({ role, text }) => (role === 'tool' ? estimateTokens(text) : [])).sort((a, b) => b - a);
  let cap = 0;
  for (const [index, size] of sizes.entries()) {
    const next = sizes[index + 1] ?? 0;
    cap = Math.max(next, size - Math.ceil(excess / (index + 1)));
    excess -= (size - cap) * (index + 1);
    if (excess <= 0) break;
  }
  const limit = Math.max(cap, SHORTEST_RESULT_TOKENS);
  return turn.map((message) =>
    message.role === 'tool' ? { ...message, text: fitText(message.text, limit) } : message,
  );
}

/** Turns any stored history, however it was interrupted, into a request that every provider accepts. */
export function buildRequest(parts: RequestParts): BuiltRequest {
  const frame = { system: parts.system.toWellFormed(), tools: parts.tools.slice(0, MAX_TOOLS), messages: [] };
  const frameTokens = requestTokens(frame);
  const room = parts.window - frameTokens;

  const fresh = [...parts.turn];
  const stored = [...parts.history];
  const imagesLeft = limitImages(fresh, parts.dropImages ? 0 : MAX_IMAGES, () => true);
  limitImages(stored, imagesLeft, recentAndAnswered(parts.history));

  const usedIds = new Set<string>();
  let history = repair(stored, usedIds);
  let turn = repair(fresh, usedIds);
  if (turn.length === 0 || turn.at(-1)?.role === 'assistant') turn.push({ role: 'user', text: '(continue)' });
  let opening = parts.summary?.trim() ? [background(parts.summary)] : [];
  const size = (): number => historyTokens(opening) + historyTokens(history) + historyTokens(turn);

  let tokens = size();
  let omitted = 0;
  if (tokens > room) {
    // The turn may take what the past leaves, and at least two thirds; the summary goes before older messages.
    turn = shortenResults(turn, Math.max(room - (tokens - historyTokens(turn)), Math.floor((room * 2) / 3)));
    let left = room - historyTokens(turn);
    if (historyTokens(opening) > left) {
      const forSummary = left - messageTokens(background('')) - 1;
      opening = forSummary > SHORTEST_RESULT_TOKENS ? [background(fitText(parts.summary ?? '', forSummary))] : [];
    }
    left -= historyTokens(opening);
    // Repairs add to a history, so the stored size is only a first guess.
    for (let allowed = left, over = historyTokens(history) - left; over > 0 && history.length > 0; allowed -= over) {
      omitted = newestTurnsWithin(stored, allowed);
      history = repair(stored.slice(omitted), idsOf(turn));
      over = historyTokens(history) - left;
    }
    tokens = size();
  }
  return { request: { ...frame, messages: [...opening, ...history, ...turn] }, tokens: frameTokens + tokens, omitted };
}

function idsOf(messages: readonly Message[]): Set<string> {
  return new Set(messages.flatMap((message) => (message.role === 'tool' ? message.callId : [])));
}
