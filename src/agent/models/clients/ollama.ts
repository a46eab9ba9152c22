import type { ChatResponse, Message as WireMessage } from 'ollama';
import type { Message } from '../../../schema/formats/message.ts';
import { answerLimit, bearer, type Call, type Client } from '../client.ts';

function toMessage(message: Message, call: Call): WireMessage {
  const { role, text: content } = message;
  if (message.role === 'tool') return { role, content, tool_name: message.name };
  if (message.role === 'assistant') {
    const tool_calls = message.toolCalls?.map(({ name, args }) => ({ function: { name, arguments: args } }));
    return { role, content, tool_calls, thinking: call.reasoningOf(message) as string | undefined };
  }
  const images = call.imagesOf(message).map(({ base64 }) => base64);
  return images.length > 0 ? { role, content, images } : { role, content };
}

/** Ollama's own endpoint, as only that one takes the size of the window. */
export const send: Client = async (call) => {
  const { endpoint, transport, draft, system } = call;
  const body = {
    model: endpoint.model,
    stream: true,
    // Left alone, Ollama reads as few as 4,096 tokens and silently drops the rest.
    truncate: false,
    options: { num_ctx: endpoint.contextWindow, num_predict: answerLimit(endpoint), temperature: call.temperature },
    tools: call.tools.map((tool) => ({ type: 'function', function: tool })),
    messages: [
      ...(system ? [{ role: 'system', content: system }] : []),
      ...call.messages.map((m) => toMessage(m, call)),
    ],
  };
  for await (const chunk of transport.stream<ChatResponse>(`${endpoint.baseUrl}/api/chat`, bearer(endpoint), body)) {
    const { content, thinking, tool_calls: calls } = chunk.message ?? {};
    if (content) call.addText(content);
    if (thinking) draft.reasoning = `${draft.reasoning ?? ''}${thinking}`;
    for (const { function: made } of calls ?? []) draft.calls.push({ name: made.name, args: made.arguments });
    if (!chunk.done) continue;
    draft.finish = chunk.done_reason === 'length' ? 'length' : 'stop';
    draft.counts = { input: chunk.prompt_eval_count ?? 0, output: chunk.eval_count ?? 0, cached: 0 };
  }
};
