import { createHash } from 'node:crypto';
import type { OpenAI } from 'openai';
import type { AssistantMessage, Message } from '../../../schema/formats/message.ts';
import {
  answerLimit,
  bearer,
  type Call,
  type Client,
  type DraftCall,
  dataUrl,
  FOREIGN_SIGNATURE,
  OPENING,
} from '../client.ts';
import { asText } from '../draft.ts';
import { imageRefs } from '../images.ts';
import { cacheKeyOf, isOpenAiItself } from './openai.ts';

type WireMessage = OpenAI.ChatCompletionMessageParam;
type WireUsage = OpenAI.CompletionUsage & {
  prompt_cache_hit_tokens?: number;
  prompt_tokens_details?: { cache_write_tokens?: number };
};

interface CallDelta {
  index?: number;
  id?: string;
  function?: { name?: string; arguments?: unknown };
  extra_content?: unknown;
}

/** OpenRouter's reasoning, which streams in pieces. */
interface Detail {
  type?: string;
  index?: number;
  text?: string;
  summary?: string;
}

/** A chunk as the compatible servers send it, each with its own additions. */
interface Chunk {
  usage?: WireUsage | null;
  x_groq?: { usage?: WireUsage };
  choices?: {
    finish_reason?: string | null;
    usage?: WireUsage;
    delta?: {
      content?: string | { text?: string }[] | null;
      refusal?: string | null;
      reasoning_content?: string | null;
      reasoning_details?: Detail[];
      tool_calls?: CallDelta[] | null;
    };
  }[];
}

interface Reasoning {
  content?: string;
  details?: Detail[];
  /** Gemini's signatures, by the position of their call. */
  extras?: Record<number, unknown>;
}

/** The rules in which compatible servers differ. */
function dialectOf({ endpoint: { baseUrl, model } }: Call): Record<'mistral' | 'deepseek' | 'gemini', boolean> {
  return {
    mistral: /mistral|mixtral|ministral|magistral|codestral|devstral/i.test(baseUrl + model),
    deepseek: /deepseek/i.test(baseUrl) || /^deepseek-/.test(model),
    gemini: /^(models\/)?gemini/.test(model),
  };
}

/** Opens with the user, and joins what one side says twice running. */
function alternating(messages: readonly Message[]): Message[] {
  const joined: Message[] = messages[0]?.role === 'user' ? [] : [{ role: 'user', text: OPENING }];
  for (const message of messages) {
    const last = joined.at(-1);
    if (last?.role !== message.role || message.role === 'tool') joined.push(message);
    else {
      const images = message.role === 'user' && { images: imageRefs([last, message]) };
      joined[joined.length - 1] = { ...message, text: `${last.text}\n\n${message.text}`.trim(), ...images };
    }
  }
  return joined;
}

function toMessages(call: Call): WireMessage[] {
  const { mistral, deepseek, gemini } = dialectOf(call);
  const idOf = (id: string): string => (mistral ? createHash('sha256').update(id).digest('hex').slice(0, 9) : id);
  const unsigned = gemini ? { google: { thought_signature: FOREIGN_SIGNATURE } } : undefined;

  const assistant = (message: AssistantMessage): WireMessage => {
    if (!message.toolCalls?.length && !deepseek) return { role: 'assistant', content: message.text };
    const { content, details, extras } = (call.reasoningOf(message) ?? {}) as Reasoning;
    const tool_calls = message.toolCalls?.map(({ id, name, args }, index) => ({
      id: idOf(id),
      type: 'function' as const,
      function: { name, arguments: JSON.stringify(args) },
      extra_content: extras ? extras[index] : unsigned,
    }));
    const reasoning = {
      reasoning_content: mistral ? undefined : (content ?? (deepseek ? '' : undefined)),
      reasoning_details: details,
    };
    return {
      role: 'assistant',
      content: message.text || null,
      ...(tool_calls?.length && { tool_calls }),
      ...reasoning,
    };
  };

  const wire: WireMessage[] = call.system.trim() ? [{ role: 'system', content: call.system }] : [];
  for (const message of call.refused.has('repeated_roles') ? alternating(call.messages) : call.messages) {
    const { text } = message;
    if (message.role === 'assistant') wire.push(assistant(message));
    else if (message.role === 'tool') wire.push({ role: 'tool', tool_call_id: idOf(message.callId), content: text });
    else {
      if (mistral && wire.at(-1)?.role === 'tool') wire.push({ role: 'assistant', content: '(noted)' });
      const images = call
        .imagesOf(message)
        .map((image) => ({ type: 'image_url' as const, image_url: { url: dataUrl(image) } }));
      wire.push({ role: 'user', content: images.length > 0 ? [{ type: 'text', text }, ...images] : text });
    }
  }
  return wire;
}

function toBody(call: Call): OpenAI.ChatCompletionCreateParamsStreaming {
  const { endpoint, refused, tools } = call;
  const newName = isOpenAiItself(call) || refused.has('max_tokens') || /^(gpt-[5-9]|o\d)/.test(endpoint.model);
  // On this API these models take tools only with their reasoning off.
  const noReasoning =
    tools.length > 0 && /^gpt-(5\.[6-9]|[6-9])/.test(endpoint.model) && !refused.has('reasoning_effort');
  const routedClaude = endpoint.provider === 'openrouter' && endpoint.model.startsWith('anthropic/');
  return {
    model: endpoint.model,
    stream: true,
    stream_options: refused.has('stream_options') ? undefined : { include_usage: true },
    temperature: call.temperature,
    [newName ? 'max_completion_tokens' : 'max_tokens']: answerLimit(endpoint),
    reasoning_effort: noReasoning ? 'none' : undefined,
    prompt_cache_key: isOpenAiItself(call) ? cacheKeyOf(call) : undefined,
    ...(routedClaude && { cache_control: { type: 'ephemeral' } }),
    tools: tools.length > 0 ? tools.map((tool) => ({ type: 'function', function: tool })) : undefined,
    messages: toMessages(call),
  };
}

/** Some servers give every call the index 0, or none; a new id or a second name then marks the next call. */
function addCallDelta(calls: DraftCall[], open: Map<number, DraftCall>, delta: CallDelta): DraftCall {
  const { index = 0, id, function: { name, arguments: args } = {} } = delta;
  let current = open.get(index);
  const finished = typeof current?.args !== 'string' || current.args.endsWith('}');
  if (!current || (name && current.name && ((id && id !== current.id) || (finished && args)))) {
    current = { id, name: '', args: '' };
    open.set(index, current);
    calls.push(current);
  }
  current.id ||= id;
  current.name ||= name ?? '';
  current.args = typeof args === 'string' ? `${current.args}${args}` : (args ?? current.args);
  return current;
}

function addDetail(details: Detail[], piece: Detail): void {
  const last = details.at(-1);
  const field = piece.type === 'reasoning.text' ? 'text' : piece.type === 'reasoning.summary' ? 'summary' : undefined;
  if (!last || !field || last.type !== piece.type || last.index !== piece.index) details.push(piece);
  else Object.assign(last, piece, { [field]: (last[field] ?? '') + (piece[field] ?? '') });
}

/** OpenAI's chat completions, as also spoken by OpenRouter, Groq, vLLM and many more. */
export const send: Client = async (call) => {
  const { draft, endpoint, transport } = call;
  const stream = transport.stream<Chunk>(`${endpoint.baseUrl}/chat/completions`, bearer(endpoint), toBody(call));
  const open = new Map<number, DraftCall>();
  const reasoning: Reasoning = {};
  for await (const chunk of stream) {
    const { delta = {}, finish_reason: finish, usage: choiceUsage } = chunk.choices?.[0] ?? {};
    const { content } = delta;
    const text = Array.isArray(content)
      ? content.map((part) => asText(part.text ?? '')).join('')
      : content || delta.refusal;
    if (text) call.addText(text);
    if (delta.reasoning_content) reasoning.content = (reasoning.content ?? '') + delta.reasoning_content;
    for (const piece of delta.reasoning_details ?? []) {
      reasoning.details ??= [];
      addDetail(reasoning.details, piece);
    }
    for (const piece of delta.tool_calls ?? []) {
      const position = draft.calls.indexOf(addCallDelta(draft.calls, open, piece));
      if (piece.extra_content) reasoning.extras = { ...reasoning.extras, [position]: piece.extra_content };
    }
    if (finish === 'error') throw new Error('the model failed in the middle of its answer');
    if (finish) draft.finish = finish === 'length' ? finish : finish === 'content_filter' ? 'filtered' : 'stop';
    if (finish && Object.keys(reasoning).length > 0) draft.reasoning = reasoning;

    const usage = chunk.usage ?? choiceUsage ?? chunk.x_groq?.usage;
    if (!usage) continue;
    const { cached_tokens: cached = usage.prompt_cache_hit_tokens, cache_write_tokens } =
      usage.prompt_tokens_details ?? {};
    const [input, output] = [usage.prompt_tokens ?? 0, usage.completion_tokens ?? 0];
    draft.counts = { input, output, cached: cached ?? 0, cacheWritten: cache_write_tokens ?? 0 };
  }
  if (transport.reader.sawDone) draft.finish ??= 'stop';
};
