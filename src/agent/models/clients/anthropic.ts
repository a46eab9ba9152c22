import type { Anthropic } from '@anthropic-ai/sdk';
import type { AssistantMessage, Message } from '../../../schema/formats/message.ts';
import { type Call, type Client, type Draft, type DraftCall, OPENING } from '../client.ts';
import { asText } from '../draft.ts';

/** Older models still take a temperature. */
type Body = Anthropic.MessageCreateParamsStreaming & { temperature?: number };
type Block = Exclude<Body['messages'][number]['content'], string>[number];
type Turn = { role: 'user' | 'assistant'; content: Block[] };

const CACHE = { cache_control: { type: 'ephemeral' } } as const;

const FINISHES: Readonly<Record<string, Draft['finish']>> = {
  max_tokens: 'length',
  model_context_window_exceeded: 'length',
  refusal: 'filtered',
};

/** With reasoning, the blocks go back in the order in which they came, each call under the id that its result has. */
function assistantBlocks(message: AssistantMessage, original: Block[] | undefined): Block[] {
  const calls = (message.toolCalls ?? []).map(
    ({ id, name, args }): Block => ({ type: 'tool_use', id, name, input: args }),
  );
  const blocks = (original ?? [{ type: 'text', text: message.text }]).flatMap((block): Block[] => {
    if (block.type === 'tool_use') return calls.splice(0, 1);
    return block.type === 'text' && !block.text.trim() ? [] : [{ ...block }];
  });
  return [...blocks, ...calls];
}

function blocksOf(message: Message, call: Call): Block[] {
  if (message.role === 'assistant') return assistantBlocks(message, call.reasoningOf(message) as Block[] | undefined);
  if (message.role === 'tool') {
    return [
      {
        type: 'tool_result',
        tool_use_id: message.callId,
        content: message.text,
        is_error: message.isError || undefined,
      },
    ];
  }
  const images = call.imagesOf(message).map(
    ({ mimeType, base64 }): Block => ({
      type: 'image',
      source: { type: 'base64', media_type: mimeType, data: base64 },
    }),
  );
  return [...images, { type: 'text', text: message.text }];
}

function toBody(call: Call): Body {
  const { endpoint, system, tools, temperature } = call;
  const turns: Turn[] =
    call.messages[0]?.role === 'user' ? [] : [{ role: 'user', content: [{ type: 'text', text: OPENING }] }];
  for (const message of call.messages) {
    const role = message.role === 'assistant' ? 'assistant' : 'user';
    const last = turns.at(-1);
    if (last?.role === role) last.content.push(...blocksOf(message, call));
    else turns.push({ role, content: blocksOf(message, call) });
  }
  // The end of this request is marked to write the cache, and the end of the one before to read it, which may lie
  // further back than the 20 blocks that Anthropic searches. A call that nothing follows would pay for no reader.
  const cached = call.cacheKey !== undefined || tools.length > 0;
  if (cached) for (const turn of [turns.at(-1), turns.at(-3)]) Object.assign(turn?.content.at(-1) ?? {}, CACHE);
  return {
    model: endpoint.model,
    stream: true,
    max_tokens: endpoint.maxOutputTokens,
    temperature: temperature && Math.min(temperature, 1),
    tools:
      tools.length > 0
        ? tools.map(({ name, description, parameters }) => ({
            name,
            description,
            input_schema: { ...parameters, type: 'object' },
          }))
        : undefined,
    system: system.trim() ? [{ type: 'text', text: system, ...CACHE }] : undefined,
    messages: turns,
  };
}

export const send: Client = async (call) => {
  const { endpoint, transport, draft } = call;
  const url = `${endpoint.baseUrl}/v1/messages`;
  const headers = { 'x-api-key': endpoint.apiKey ?? '', 'anthropic-version': '2023-06-01' };
  const blocks = new Map<number, Block>();
  const calls = new Map<number, DraftCall>();
  const usage: Record<string, number> = {};

  for await (const event of transport.stream<Anthropic.RawMessageStreamEvent>(url, headers, toBody(call))) {
    if (event.type === 'content_block_start') {
      const block = event.content_block;
      blocks.set(event.index, block as Block);
      if (block.type === 'text') call.addText((draft.text ? '\n\n' : '') + asText(block.text));
      if (block.type !== 'tool_use') continue;
      const started = { id: block.id, name: block.name, args: '' };
      calls.set(event.index, started);
      draft.calls.push(started);
    } else if (event.type === 'content_block_delta') {
      const { delta, index } = event;
      const [block, started] = [blocks.get(index), calls.get(index)];
      if (delta.type === 'input_json_delta' && started) started.args += delta.partial_json;
      if (delta.type === 'thinking_delta' && block?.type === 'thinking') block.thinking += delta.thinking;
      if (delta.type === 'signature_delta' && block?.type === 'thinking') block.signature = delta.signature;
      if (delta.type !== 'text_delta' || block?.type !== 'text') continue;
      block.text += delta.text;
      call.addText(delta.text);
    } else if (event.type === 'message_start' || event.type === 'message_delta') {
      // Later counts replace earlier ones.
      const counts = event.type === 'message_start' ? event.message.usage : event.usage;
      for (const [key, count] of Object.entries(counts ?? {})) if (typeof count === 'number') usage[key] = count;
      const { cache_read_input_tokens: cached = 0, cache_creation_input_tokens: cacheWritten = 0 } = usage;
      const input = (usage.input_tokens ?? 0) + cached + cacheWritten;
      draft.counts = { input, output: usage.output_tokens ?? 0, cached, cacheWritten };
      if (event.type === 'message_delta' && event.delta.stop_reason)
        draft.finish = FINISHES[event.delta.stop_reason] ?? 'stop';
    }
  }
  const all = [...blocks.values()];
  if (all.some(({ type }) => type.endsWith('thinking'))) draft.reasoning = all;
};
