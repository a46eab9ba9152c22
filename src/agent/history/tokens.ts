import type { Message } from '../../schema/formats/message.ts';
import type { ModelRequest } from '../models/model.ts';

const IMAGE_TOKENS = 1600;
const FRAMING_TOKENS = 4;

/**
 * A guess that leans high, with no tokenizer: 3.5 ASCII characters to a token, and more for each further UTF-8 byte,
 * which comes to about one token for a Chinese, Japanese or Korean character.
 */
export function estimateTokens(text: string): number {
  return Math.ceil(text.length / 3.5 + (Buffer.byteLength(text) - text.length) * 0.38);
}

export function messageTokens(message: Message): number {
  let tokens = FRAMING_TOKENS + estimateTokens(message.text);
  if (message.role === 'user') tokens += (message.images?.length ?? 0) * IMAGE_TOKENS;
  if (message.role === 'assistant' && message.toolCalls) tokens += estimateTokens(JSON.stringify(message.toolCalls));
  return tokens;
}

export function historyTokens(messages: readonly Message[]): number {
  return messages.reduce((sum, message) => sum + messageTokens(message), 0);
}

export function requestTokens({ system, tools, messages }: ModelRequest): number {
  return estimateTokens(system) + estimateTokens(JSON.stringify(tools)) + historyTokens(messages);
}

/** `text` within `tokens`: its start and end, around a note of what is missing. The note stays even if nothing fits. */
export function fitText(text: string, tokens: number): string {
  let fitted = text;
  let keep = text.length;
  for (let size = estimateTokens(text); size > tokens && keep > 0; size = estimateTokens(fitted)) {
    keep = Math.max(0, Math.floor((keep * tokens) / size) - 16);
    const tail = Math.floor(keep / 4);
    const note = `\n[… ${text.length - keep} characters left out …]\n`;
    fitted = `${text.slice(0, keep - tail)}${note}${text.slice(text.length - tail)}`.toWellFormed();
  }
  return fitted.length < text.length ? fitted : text;
}
