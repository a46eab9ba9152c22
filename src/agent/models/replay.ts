import { createHash, type Hash } from 'node:crypto';
import type { Message } from '../../schema/formats/message.ts';
import { isRecord } from '../../util/json.ts';
import type { ModelRequest } from './model.ts';
import type { Endpoint } from './providers.ts';

// A provider signs its reasoning for the exact request that led to it, and refuses it after any other. So reasoning is
// kept with a fingerprint of all that came before, and sent back only while that still matches.

interface Replays {
  /** The reasoning that may be sent, by message. */
  valid: ReadonlyMap<Message, unknown>;
  /** Makes the `replay` of the reply to this request. */
  seal(reasoning: unknown): unknown;
}

function contentOf(message: Message): unknown {
  if (message.role === 'user') return message.images?.map(({ id }) => id);
  if (message.role === 'tool') return [message.callId, message.isError === true];
  return message.toolCalls?.map(({ id, name, args }) => [id, name, args]);
}

/** With `trusted` false nothing is sent back. Hashes only when there is reasoning to check or to keep. */
export function checkReplays(endpoint: Endpoint, request: ModelRequest, trusted: boolean): Replays {
  const valid = new Map<Message, unknown>();
  const walk = (): Hash => {
    const tools = request.tools.map(({ name, description, parameters }) => [name, description, parameters]);
    const hash = createHash('sha256');
    hash.update(JSON.stringify([endpoint.label, endpoint.wire, endpoint.baseUrl, request.system, tools]));
    for (const message of request.messages) {
      const replay = trusted && message.role === 'assistant' ? message.replay : undefined;
      if (isRecord(replay) && replay.after === hash.copy().digest('base64')) valid.set(message, replay.reasoning);
      hash.update(JSON.stringify([message.role, message.text, contentOf(message), valid.has(message)]));
    }
    return hash;
  };
  const walked = request.messages.some((message) => message.role === 'assistant' && message.replay)
    ? walk()
    : undefined;
  return { valid, seal: (reasoning) => ({ after: (walked ?? walk()).digest('base64'), reasoning }) };
}
