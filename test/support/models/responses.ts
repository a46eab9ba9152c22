import { chat } from './chat.ts';
import {
  check,
  checkPairs,
  checkTools,
  event,
  fromDataUrl,
  type Json,
  type SeenMessage,
  seen,
  thirds,
  type WireFormat,
} from './shapes.ts';

function readItems(items: Json[]) {
  const messages: SeenMessage[] = [];
  items.forEach((item, index) => {
    if (item.type === 'reasoning') {
      check(item.encrypted_content, 'Item not found. Items are not persisted when `store` is set to false');
      check(items[index + 1]?.id, "Item of type 'reasoning' was provided without its required following item");
    } else if (item.type === 'function_call') {
      check(item.call_id?.length <= 64 && /^[\w-]{1,64}$/.test(item.name), "Invalid 'input[].call_id' or name");
      if (messages.at(-1)?.role !== 'assistant') messages.push(seen('assistant', ''));
      messages.at(-1)?.toolCalls.push({ id: item.call_id, name: item.name, args: JSON.parse(item.arguments) });
    } else if (item.type === 'function_call_output') {
      messages.push(seen('tool', item.output, { callId: item.call_id }));
    } else {
      const parts = typeof item.content === 'string' ? [{ text: item.content }] : item.content;
      const images = parts.flatMap((part: Json) => (part.image_url ? fromDataUrl(part.image_url) : []));
      messages.push(seen(item.role, parts.map((part: Json) => part.text ?? '').join(''), { images }));
    }
  });
  return messages;
}

export const responses: WireFormat = {
  name: 'responses',
  path: /\/responses$/,
  contentType: 'text/event-stream',
  read(body) {
    check(!/^gpt-5/.test(body.model) || body.temperature === undefined, "Unsupported parameter: 'temperature'");
    check(!/^gpt-4/.test(body.model) || !body.include, 'Encrypted content is not supported with this model');
    check((body.prompt_cache_key ?? '').length <= 64, "Invalid 'prompt_cache_key': string too long");
    const messages = readItems(body.input);
    checkPairs(messages, 'No tool output found for function call', 'No tool call found for function call output');
    return { system: body.instructions ?? '', messages, tools: checkTools(body.tools ?? []) };
  },
  write({ pieces, calls, reasoning, finish, usage }, { raw }) {
    const items: [object, string, string[]][] = [];
    if (reasoning) {
      const encrypted_content = raw.include?.includes('reasoning.encrypted_content') ? btoa(reasoning) : undefined;
      items.push([
        { type: 'reasoning', id: 'rs_1', summary: [], encrypted_content },
        'reasoning_summary_text',
        thirds(reasoning),
      ]);
    }
    if (pieces.length) {
      const content = [{ type: 'output_text', text: pieces.join(''), annotations: [] }];
      items.push([{ type: 'message', id: 'msg_1', role: 'assistant', content }, 'output_text', pieces]);
    }
    for (const { id, name, json } of calls) {
      items.push([
        { type: 'function_call', id: `fc_${id}`, call_id: id, name, arguments: json },
        'function_call_arguments',
        thirds(json),
      ]);
    }
    const reason = { stop: undefined, length: 'max_output_tokens', filtered: 'content_filter' }[finish];
    const response = {
      id: 'resp_1',
      output: items.map(([item]) => item),
      incomplete_details: reason ? { reason } : null,
      usage: usage && {
        input_tokens: usage.input,
        output_tokens: usage.output,
        input_tokens_details: { cached_tokens: usage.cached },
      },
    };
    return {
      content: [
        event('response.created', { response: { id: 'resp_1', output: [] } }),
        ...items.flatMap(([item, kind, deltas], output_index) => [
          event('response.output_item.added', { output_index, item: { ...item, content: [], arguments: '' } }),
          ...deltas.map((delta) => event(`response.${kind}.delta`, { output_index, delta })),
          event('response.output_item.done', { output_index, item }),
        ]),
      ],
      closing: [event(reason ? 'response.incomplete' : 'response.completed', { response })],
    };
  },
  error: chat.error,
  errorEvent: event('response.failed', { response: { error: { code: 'server_error', message: 'Overloaded' } } }),
  overflow: () => ({
    code: 'context_length_exceeded',
    message: 'Your input exceeds the context window of this model.',
  }),
};
