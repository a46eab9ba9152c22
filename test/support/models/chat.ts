import { check, checkPairs, checkTools, fromDataUrl, type Json, seen, sse, thirds, type WireFormat } from './shapes.ts';

const NAME = /^[\w-]{1,64}$/;

function readMessage(message: Json, model: string) {
  const parts = Array.isArray(message.content) ? message.content : [{ type: 'text', text: message.content ?? '' }];
  const text = parts.map((part: Json) => part.text ?? '').join('');
  const images = parts.flatMap((part: Json) => (part.image_url ? fromDataUrl(part.image_url.url) : []));
  check(message.role === 'user' || images.length === 0, 'Image URLs are only allowed for messages with role user');
  check(message.tool_calls?.length !== 0, "Invalid 'tool_calls': empty array");
  const toolCalls = (message.tool_calls ?? []).map(({ id, function: call }: Json) => {
    check(id && id.length <= 40, "Invalid 'tool_calls[].id': string too long or empty");
    check(NAME.test(call.name), "Invalid 'tool_calls[].function.name': does not match pattern");
    check(
      !/mistral/.test(model) || /^[a-zA-Z0-9]{9}$/.test(id),
      'Tool call id must be a-z, A-Z, 0-9, with a length of 9',
    );
    return { id, name: call.name, args: JSON.parse(call.arguments) };
  });
  check(text.trim() || toolCalls.length || images.length, `A ${message.role} message must have content`);
  if (message.role === 'assistant') {
    check(!/mistral/.test(model) || !('reasoning_content' in message), 'Extra inputs are not permitted');
    check(!/^deepseek/.test(model) || 'reasoning_content' in message, 'Missing reasoning_content field');
    const signed = !toolCalls.length || message.tool_calls[0].extra_content?.google?.thought_signature;
    check(!/^gemini/.test(model) || signed, 'Function call is missing a thought_signature');
  }
  return seen(message.role, text, { images, toolCalls, callId: message.tool_call_id });
}

export const chat: WireFormat = {
  name: 'chat',
  path: /\/chat\/completions$/,
  contentType: 'text/event-stream',
  read(body) {
    const tools = (body.tools ?? []).map((tool: Json) => tool.function);
    check(body.tools?.length !== 0 && tools.length <= 128, "Invalid 'tools': must hold 1 to 128 items");
    checkTools(tools);
    if (/^gpt-5/.test(body.model)) {
      check(body.max_tokens === undefined, "Unsupported parameter: 'max_tokens'. Use 'max_completion_tokens' instead");
      check(body.temperature === undefined, "Unsupported value: 'temperature'");
    }
    const reasons = body.model === 'gpt-5.6' && body.reasoning_effort !== 'none';
    check(!reasons || tools.length === 0, 'Function tools with reasoning_effort are not supported');
    const system = body.messages[0]?.role === 'system' ? body.messages[0].content : undefined;
    const messages = body.messages.slice(system === undefined ? 0 : 1).map((m: Json) => readMessage(m, body.model));
    checkPairs(
      messages,
      "An assistant message with 'tool_calls' must be followed by tool messages responding to each 'tool_call_id'",
      "Messages with role 'tool' must be a response to a preceding message with 'tool_calls'",
    );
    const userAfterTool = messages.some(
      (m: Json, at: number) => m.role === 'user' && messages[at - 1]?.role === 'tool',
    );
    check(!/mistral/.test(body.model) || !userAfterTool, "Unexpected role 'user' after role 'tool'");
    return { system: system ?? '', messages, tools };
  },
  write({ pieces, calls, reasoning, finish, usage }, { raw, model }) {
    const chunk = (fields: object) => sse({ id: 'chatcmpl-1', object: 'chat.completion.chunk', model, ...fields });
    const delta = (fields: object, finish_reason: string | null = null) =>
      chunk({ choices: [{ index: 0, delta: fields, finish_reason }] });
    const thought = (text: string) =>
      model.includes('/')
        ? { reasoning_details: [{ type: 'reasoning.text', index: 0, text }] }
        : { reasoning_content: text };
    const extra_content = /^gemini/.test(model) ? { google: { thought_signature: 'signed' } } : undefined;
    const content = [
      delta({ role: 'assistant', content: '' }),
      ...thirds(reasoning ?? '').map((text) => delta(thought(text))),
      ...pieces.map((text) => delta({ content: text })),
      ...calls.flatMap(({ id, name, json }, index) => [
        delta({ tool_calls: [{ index, id, type: 'function', function: { name, arguments: '' }, extra_content }] }),
        ...thirds(json).map((part) => delta({ tool_calls: [{ index, function: { arguments: part } }] })),
      ]),
    ];
    const closing = [
      delta({}, { stop: calls.length ? 'tool_calls' : 'stop', length: 'length', filtered: 'content_filter' }[finish]),
    ];
    if (usage && raw.stream_options?.include_usage) {
      const counts = { prompt_tokens: usage.input, completion_tokens: usage.output };
      closing.push(
        chunk({ choices: [], usage: { ...counts, prompt_tokens_details: { cached_tokens: usage.cached } } }),
      );
    }
    return { content, closing: [...closing, 'data: [DONE]\n\n'] };
  },
  error: (status, fields) => ({ error: { type: status < 500 ? 'invalid_request_error' : 'server_error', ...fields } }),
  errorEvent: sse({ error: { type: 'server_error', message: 'Overloaded' } }),
  overflow: (tokens, window) => ({
    code: 'context_length_exceeded',
    message: `This model's maximum context length is ${window} tokens. However, your messages resulted in ${tokens} tokens.`,
  }),
};
