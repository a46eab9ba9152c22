import { createHash } from 'node:crypto';
import {
  check,
  checkPairs,
  checkTools,
  event,
  type Json,
  type SeenMessage,
  seen,
  thirds,
  type WireFormat,
} from './shapes.ts';

const MAGIC: Record<string, string> = {
  'image/png': 'iVBOR',
  'image/jpeg': '/9j/',
  'image/gif': 'R0lG',
  'image/webp': 'UklG',
};

/** Binds a thinking block to the system prompt, the tools and the messages before it; cache marks may move. */
function sign({ system, tools }: Json, before: Json[], thinking: string) {
  const json = JSON.stringify([system, tools, before, thinking], (key, value) =>
    key === 'cache_control' ? undefined : value,
  );
  return createHash('sha256').update(json).digest('base64');
}

function readTurn(body: Json, index: number): SeenMessage[] {
  const { role, content } = body.messages[index];
  const blocks = typeof content === 'string' ? [{ type: 'text', text: content }] : content;
  check(blocks.length > 0, `messages.${index}: all messages must have non-empty content`);
  const messages = role === 'assistant' ? [seen(role, '')] : [];
  let images: SeenMessage['images'] = [];
  for (const block of blocks) {
    if (block.type === 'text') {
      check(block.text.trim(), 'messages: text content blocks must contain non-whitespace text');
      if (role === 'assistant') messages[0].text += block.text;
      else messages.push(seen('user', block.text, { images }));
      images = [];
    } else if (block.type === 'image') {
      const { media_type: mimeType, data: base64 } = block.source;
      check(base64.startsWith(MAGIC[mimeType]), 'Image does not match the provided media type');
      check(base64.length <= 10 * 1024 * 1024, 'image exceeds 10 MB maximum');
      images.push({ mimeType, base64 });
    } else if (block.type === 'tool_use') {
      check(
        /^[\w-]{1,64}$/.test(block.id) && /^[\w-]{1,128}$/.test(block.name),
        'tool_use: String should match pattern',
      );
      messages[0].toolCalls.push({ id: block.id, name: block.name, args: block.input });
    } else if (block.type === 'tool_result') {
      check(block.content || !block.is_error, 'tool_result: content cannot be empty if is_error is true');
      messages.push(seen('tool', block.content, { callId: block.tool_use_id }));
    } else {
      const signature = sign(body, body.messages.slice(0, index), block.thinking);
      check(block.signature === signature, 'This thinking block is bound to a different conversation');
    }
  }
  return messages;
}

export const anthropic: WireFormat = {
  name: 'anthropic',
  path: /\/v1\/messages(\?|$)/,
  contentType: 'text/event-stream',
  read(body) {
    check(body.max_tokens > 0, 'max_tokens: Field required');
    const hottest = /opus-4-7|-5/.test(body.model) ? -1 : 1;
    check(
      body.temperature === undefined || body.temperature <= hottest,
      '`temperature` is not supported or out of range',
    );
    check(
      JSON.stringify(body).split('"cache_control":').length <= 5,
      'A maximum of 4 blocks with cache_control may be provided',
    );
    check(body.messages[0]?.role === 'user', 'messages: first message must use the "user" role');
    check(body.messages.at(-1).role === 'user', 'The conversation must end with a user message');
    const system = (body.system ?? []).map(({ text }: Json) => text);
    for (const text of system) check(text.trim(), 'system: text content blocks must be non-empty');
    const messages = body.messages.flatMap((_: Json, index: number) => readTurn(body, index));
    checkPairs(
      messages,
      '`tool_use` ids were found without `tool_result` blocks immediately after',
      'unexpected `tool_use_id` found in `tool_result` blocks',
    );
    const tools = (body.tools ?? []).map(({ name, description, input_schema }: Json) => ({
      name,
      description,
      parameters: input_schema,
    }));
    return { system: system.join(''), messages, tools: checkTools(tools) };
  },
  write({ pieces, calls, reasoning, finish, usage }, { raw }) {
    const blocks: [object, object[]][] = [];
    if (reasoning) {
      const thoughts = thirds(reasoning).map((thinking) => ({ type: 'thinking_delta', thinking }));
      const signature = { type: 'signature_delta', signature: sign(raw, raw.messages, reasoning) };
      blocks.push([{ type: 'thinking', thinking: '', signature: '' }, [...thoughts, signature]]);
    }
    if (pieces.length) blocks.push([{ type: 'text', text: '' }, pieces.map((text) => ({ type: 'text_delta', text }))]);
    for (const { id, name, json } of calls) {
      const parts = thirds(json).map((partial_json) => ({ type: 'input_json_delta', partial_json }));
      blocks.push([{ type: 'tool_use', id, name, input: {} }, parts]);
    }
    const counts = usage && {
      input_tokens: usage.input - usage.cached,
      cache_read_input_tokens: usage.cached,
      output_tokens: 1,
    };
    const stop_reason = { stop: calls.length ? 'tool_use' : 'end_turn', length: 'max_tokens', filtered: 'refusal' }[
      finish
    ];
    return {
      content: [
        event('message_start', {
          message: { id: 'msg_1', type: 'message', role: 'assistant', content: [], usage: counts },
        }),
        event('ping'),
        ...blocks.flatMap(([content_block, deltas], index) => [
          event('content_block_start', { index, content_block }),
          ...deltas.map((delta) => event('content_block_delta', { index, delta })),
          event('content_block_stop', { index }),
        ]),
      ],
      closing: [
        event('message_delta', { delta: { stop_reason }, usage: { output_tokens: usage?.output } }),
        event('message_stop'),
      ],
    };
  },
  error(status, fields) {
    const type = {
      401: 'authentication_error',
      404: 'not_found_error',
      429: 'rate_limit_error',
      529: 'overloaded_error',
    }[status];
    return {
      type: 'error',
      error: { type: type ?? (status < 500 ? 'invalid_request_error' : 'api_error'), ...fields },
    };
  },
  errorEvent: event('error', { error: { type: 'overloaded_error', message: 'Overloaded' } }),
  overflow: (tokens, window) => ({ message: `prompt is too long: ${tokens} tokens > ${window} maximum` }),
};
