import { buildRequest } from '../../../src/agent/history/request.ts';
import { createModels } from '../../../src/agent/models/index.ts';
import type { CallOptions, ModelError, Usage } from '../../../src/agent/models/model.ts';
import type { AssistantMessage, Message } from '../../../src/schema/formats/message.ts';
import type { Clock } from '../../../src/util/clock.ts';
import { makeHome } from '../../support/home.ts';

export const PNG = Buffer.from('89504e470d0a1a0a0000000d49484452', 'hex');

export const TOOLS = [
  {
    name: 'read_file',
    description: 'Reads a file.',
    parameters: {
      type: 'object',
      properties: { file_path: { type: 'string' }, limit: { type: 'integer', exclusiveMinimum: 0 } },
      required: ['file_path'],
      additionalProperties: false,
    },
  },
  { name: 'ls', description: 'Lists files.', parameters: { type: 'object', properties: {} } },
];

export const user = (text: string, ...images: string[]): Message => ({
  role: 'user',
  text,
  ...(images.length > 0 && { images: images.map((id) => ({ id, mimeType: 'image/jpeg' as const })) }),
});
export const assistant = (text: string): Message => ({ role: 'assistant', text });
export const calling = (...ids: string[]): Message => ({
  role: 'assistant',
  text: '',
  toolCalls: ids.map((id) => ({ id, name: 'ls', args: {} })),
});
export const result = (callId: string, text = 'done'): Message => ({ role: 'tool', callId, name: 'ls', text });

/** The models of a config, on a clock whose waits pass at once and are recorded. */
export function connect(provider: object, { env = {}, config = {}, clock = undefined as Clock | undefined } = {}) {
  const waits: number[] = [];
  const instant = { now: () => Date.UTC(2026, 5, 1), sleep: async (ms: number) => void waits.push(ms) };
  const runtime = makeHome({ provider, ...config }, env).runtime(clock ?? instant);
  const models = createModels(runtime);
  const usage: Usage[] = [];
  const shown: string[] = [];
  const options: CallOptions = {
    signal: new AbortController().signal,
    onText: (text) => shown.push(text),
    loadImage: async () => PNG,
    beforeAttempt: async () => {},
    onUsage: async (counted) => void usage.push(counted),
  };
  const ask = (turn: Message[] = [user('hi')], more: Partial<CallOptions> & { system?: string } = {}) => {
    const { request } = buildRequest({
      system: more.system ?? 'Be brief.',
      tools: TOOLS,
      history: [],
      turn,
      window: 1e6,
    });
    return models.get().generate(request, { ...options, ...more });
  };
  const failure = (...args: Parameters<typeof ask>) =>
    ask(...args).then(
      (message) => Promise.reject(new Error(`Expected a failure, but got: ${message.text}`)),
      (error: ModelError) => error,
    );
  return { runtime, models, options, usage, shown, waits, ask, failure };
}

/** Each provider, with the wire format that it must speak. */
export const PROVIDERS = [
  { title: 'Anthropic', wire: 'anthropic', settings: { name: 'anthropic', model: 'claude-sonnet-5-5' } },
  { title: 'OpenAI Responses', wire: 'responses', settings: { api: 'responses', model: 'gpt-5.6' } },
  { title: 'OpenAI chat', wire: 'chat', settings: { model: 'gpt-5.6' } },
  { title: 'Gemini', wire: 'gemini', settings: { name: 'google-genai', model: 'gemini-3-pro' } },
  { title: 'Ollama', wire: 'ollama', settings: { name: 'ollama' } },
  { title: 'OpenRouter', wire: 'chat', settings: { name: 'openrouter', model: 'anthropic/claude-sonnet-4.6' } },
  { title: 'Groq', wire: 'chat', settings: { name: 'groq' } },
  { title: 'vLLM', wire: 'chat', settings: { name: 'vllm', api_key: undefined } },
  { title: 'Mistral', wire: 'chat', settings: { model: 'mistral-large' } },
  { title: 'DeepSeek', wire: 'chat', settings: { model: 'deepseek-reasoner' } },
  { title: 'Gemini through chat', wire: 'chat', settings: { model: 'gemini-3-pro' } },
];

/** One provider for each wire format. */
export const WIRES = PROVIDERS.slice(0, 5);

/** `reply` as it comes back from a checkpoint, and a result for each of its calls. */
export function answered(reply: AssistantMessage): Message[] {
  return [JSON.parse(JSON.stringify(reply)), ...(reply.toolCalls ?? []).map(({ id }) => result(id))];
}
