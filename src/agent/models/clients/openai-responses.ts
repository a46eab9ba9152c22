import type { OpenAI } from 'openai';
import type { AssistantMessage, Message } from '../../../schema/formats/message.ts';
import { answerLimit, bearer, type Call, type Client, type Draft, dataUrl } from '../client.ts';
import { cacheKeyOf } from './openai.ts';

type Item = OpenAI.Responses.ResponseInputItem;
type OutputItem = OpenAI.Responses.ResponseOutputItem;

const REASONS = /^(gpt-[5-9](?!.*chat)|o\d)/;

/** With reasoning, the items go back as they came, since each names the one that must follow it. */
function assistantItems(message: AssistantMessage, original: Item[] | undefined): Item[] {
  const calls = (message.toolCalls ?? []).map(({ id, name, args }) => {
    return { type: 'function_call' as const, call_id: id, name, arguments: JSON.stringify(args) };
  });
  const said: Item[] = message.text ? [{ role: 'assistant', content: message.text }] : [];
  const items = (original ?? said).flatMap((item): Item[] => {
    return item.type === 'function_call' ? calls.splice(0, 1).map((call) => ({ ...call, id: item.id })) : [item];
  });
  return [...items, ...calls];
}

function itemsOf(message: Message, call: Call): Item[] {
  const { text } = message;
  if (message.role === 'assistant') return assistantItems(message, call.reasoningOf(message) as Item[] | undefined);
  if (message.role === 'tool') return [{ type: 'function_call_output', call_id: message.callId, output: text }];
  const images = call
    .imagesOf(message)
    .map((image) => ({ type: 'input_image', image_url: dataUrl(image), detail: 'auto' }) as const);
  return [{ role: 'user', content: images.length > 0 ? [{ type: 'input_text', text }, ...images] : text }];
}

function toBody(call: Call): OpenAI.Responses.ResponseCreateParamsStreaming {
  const { endpoint, tools } = call;
  return {
    model: endpoint.model,
    stream: true,
    // The provider keeps no copy of the chat, so reasoning travels with the request, encrypted.
    store: false,
    include: REASONS.test(endpoint.model) ? ['reasoning.encrypted_content'] : undefined,
    temperature: call.temperature,
    max_output_tokens: answerLimit(endpoint),
    prompt_cache_key: cacheKeyOf(call),
    // Strict mode, the default here, would make every optional argument required.
    tools: tools.length > 0 ? tools.map((tool) => ({ type: 'function', ...tool, strict: false })) : undefined,
    instructions: call.system || undefined,
    input: call.messages.flatMap((message) => itemsOf(message, call)),
  };
}

function finish(draft: Draft, { usage, incomplete_details: incomplete }: OpenAI.Responses.Response): void {
  draft.finish = !incomplete ? 'stop' : incomplete.reason === 'content_filter' ? 'filtered' : 'length';
  if (!usage) return;
  const details: { cached_tokens?: number; cache_write_tokens?: number } = usage.input_tokens_details ?? {};
  const { cached_tokens: cached = 0, cache_write_tokens: cacheWritten } = details;
  draft.counts = { input: usage.input_tokens, output: usage.output_tokens, cached, cacheWritten };
}

export const send: Client = async (call) => {
  const { draft, endpoint, transport } = call;
  const url = `${endpoint.baseUrl}/responses`;
  const items: OutputItem[] = [];
  for await (const event of transport.stream<OpenAI.Responses.ResponseStreamEvent>(
    url,
    bearer(endpoint),
    toBody(call),
  )) {
    switch (event.type) {
      case 'response.output_text.delta':
      case 'response.refusal.delta':
        call.addText(event.delta);
        break;
      case 'response.output_item.added':
        if (event.item.type === 'message' && draft.text) call.addText('\n\n');
        break;
      case 'response.output_item.done': {
        const { item } = event;
        items.push(item);
        if (item.type === 'function_call')
          draft.calls.push({ id: item.call_id, name: item.name, args: item.arguments });
        break;
      }
      case 'response.completed':
      case 'response.incomplete':
        finish(draft, event.response);
        break;
      case 'response.failed':
      case 'error':
        throw Object.assign(new Error('the response failed'), {
          error: event.type === 'error' ? event : event.response.error,
        });
    }
  }
  const reasoning = items.filter((item) => item.type === 'reasoning');
  if (reasoning.length > 0 && reasoning.every((item) => item.encrypted_content)) draft.reasoning = items;
};
