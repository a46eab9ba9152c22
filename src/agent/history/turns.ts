import type { Message } from '../../schema/formats/message.ts';
import { messageTokens } from './tokens.ts';

/**
 * Whether a turn begins at `index`. One that was stopped among its tools leaves no answer, so any user message that
 * does not follow another counts: a cut there never parts a call from its result.
 */
export function startsTurn(messages: readonly Message[], index: number): boolean {
  const role = messages[index]?.role;
  const previous = messages[index - 1];
  if (!previous) return true;
  if (role === 'user') return previous.role !== 'user';
  // A delivered reminder is a turn of its own.
  return role === 'assistant' && previous.role === 'assistant' && !previous.toolCalls?.length;
}

/** The index from which the newest whole turns take at most `tokens`. */
export function newestTurnsWithin(messages: readonly Message[], tokens: number): number {
  let from = messages.length;
  let used = 0;
  for (let index = from - 1; index >= 0; index--) {
    used += messageTokens(messages[index] as Message);
    if (used > tokens) break;
    if (startsTurn(messages, index)) from = index;
  }
  return from;
}
