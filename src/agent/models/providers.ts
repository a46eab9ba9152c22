import type { Config, Environment } from '../../config/config.ts';
import { UserError } from '../../util/errors.ts';

export type EndpointConfig = Omit<Config['provider'], 'fallbacks'>;
export type ProviderName = Exclude<EndpointConfig['name'], 'auto' | 'offline'>;
export type Wire = 'anthropic' | 'chat' | 'responses' | 'ollama' | 'gemini';

interface Provider {
  title: string;
  /** Variables that hold its key. The first is the usual one. */
  keyVariables: readonly string[];
  /** A server of one's own, which needs no key. */
  local?: boolean;
  /** Its usual model. A vLLM server has none. */
  model?: string;
  baseUrl: string;
  wire: Wire;
  /** Tokens, for a model that `WINDOWS` does not know. */
  window: number;
}

/** In the order in which `auto` looks for them. */
export const PROVIDERS: Readonly<Record<ProviderName, Provider>> = {
  anthropic: {
    title: 'Anthropic',
    keyVariables: ['ANTHROPIC_API_KEY'],
    model: 'claude-sonnet-4-6',
    baseUrl: 'https://api.anthropic.com',
    wire: 'anthropic',
    window: 200_000,
  },
  openai: {
    title: 'OpenAI',
    keyVariables: ['OPENAI_API_KEY'],
    model: 'gpt-5.5',
    baseUrl: 'https://api.openai.com/v1',
    wire: 'responses',
    window: 128_000,
  },
  'google-genai': {
    title: 'Gemini',
    keyVariables: ['GEMINI_API_KEY', 'GOOGLE_API_KEY'],
    model: 'gemini-flash-latest',
    baseUrl: 'https://generativelanguage.googleapis.com',
    wire: 'gemini',
    window: 128_000,
  },
  openrouter: {
    title: 'OpenRouter',
    keyVariables: ['OPENROUTER_API_KEY'],
    model: 'anthropic/claude-sonnet-4.6',
    baseUrl: 'https://openrouter.ai/api/v1',
    wire: 'chat',
    window: 128_000,
  },
  groq: {
    title: 'Groq',
    keyVariables: ['GROQ_API_KEY'],
    model: 'openai/gpt-oss-120b',
    baseUrl: 'https://api.groq.com/openai/v1',
    wire: 'chat',
    window: 128_000,
  },
  ollama: {
    title: 'Ollama',
    keyVariables: ['OLLAMA_API_KEY'],
    local: true,
    model: 'qwen3',
    baseUrl: 'http://127.0.0.1:11434',
    wire: 'ollama',
    window: 32_768,
  },
  vllm: {
    title: 'vLLM',
    keyVariables: ['VLLM_API_KEY'],
    local: true,
    baseUrl: 'http://127.0.0.1:8000/v1',
    wire: 'chat',
    window: 32_768,
  },
};

const WINDOWS: readonly (readonly [RegExp, number])[] = [
  [/claude/, 200_000],
  [/gemini/, 1_000_000],
  [/gpt-4\.1/, 1_000_000],
  [/gpt-[5-9](?!.*chat)/, 272_000],
];

const USUAL_ANSWER_TOKENS = 16_384;

/** An endpoint with every default filled in. */
export interface Endpoint {
  provider: ProviderName;
  model: string;
  /** `provider/model`. */
  label: string;
  wire: Wire;
  baseUrl: string;
  apiKey?: string;
  contextWindow: number;
  maxOutputTokens: number;
  config: EndpointConfig;
}

/** The config is sound, and would work on a machine that has the key. */
export class MissingKey extends UserError {}

function keyOf(provider: Provider, env: Environment): string | undefined {
  return provider.keyVariables.map((variable) => env[variable]?.trim()).find(Boolean);
}

/** What `auto` stands for. A key or an address in the config is never left to the offline model. */
function detect({ api_key, base_url }: EndpointConfig, env: Environment, path: string): ProviderName | 'offline' {
  if (base_url) return 'openai';
  if (api_key) {
    const prefixes = {
      'sk-ant-': 'anthropic',
      'sk-or-': 'openrouter',
      gsk_: 'groq',
      AIza: 'google-genai',
      'sk-': 'openai',
    } as const;
    const known = Object.entries(prefixes).find(([prefix]) => api_key.startsWith(prefix));
    if (!known) throw new UserError(`${path}.api_key is set, but not whose key it is. Set ${path}.name.`, 2);
    return known[1];
  }
  const names = Object.keys(PROVIDERS) as ProviderName[];
  const withKey = names.find((name) => !PROVIDERS[name].local && keyOf(PROVIDERS[name], env));
  return withKey ?? (env.OLLAMA_HOST?.trim() ? 'ollama' : 'offline');
}

/** Reads `OLLAMA_HOST` as Ollama does: the scheme, the host and the port are each optional. */
function ollamaUrl(host: string): string {
  const bare = !host.includes('://');
  const address = bare ? `http://${host.replace(/^:/, '127.0.0.1:')}` : host;
  if (!URL.canParse(address)) throw new UserError('OLLAMA_HOST is no address. Write it as 127.0.0.1:11434.', 2);
  const url = new URL(address);
  if (bare && !/:\d+(\/|$)/.test(host)) url.port = '11434';
  if (url.hostname === '0.0.0.0' || url.hostname === '[::]') url.hostname = '127.0.0.1';
  return url.href;
}

/** These clients add the version to the address themselves. */
const VERSION_SUFFIX: Readonly<Record<Wire, RegExp>> = {
  anthropic: /\/v1(\/messages)?$/,
  gemini: /\/v1(beta)?$/,
  ollama: /\/(v1|api)$/,
  chat: /\/chat\/completions$/,
  responses: /\/responses$/,
};

/** `path` is where `config` stands in the file. Throws a UserError for what would fail on every call. */
export function resolveEndpoint(config: EndpointConfig, env: Environment, path: string): Endpoint | 'offline' {
  const name = config.name === 'auto' ? detect(config, env, path) : config.name;
  if (name === 'offline') return name;
  const provider = PROVIDERS[name];
  const model = config.model ?? provider.model;
  if (!model) throw new UserError(`${path}.model is missing. Set it to the model that ${provider.title} serves.`, 2);

  const apiKey = config.api_key?.trim() || keyOf(provider, env);
  const compatibleServer = name === 'openai' && config.base_url !== undefined;
  if (!apiKey && !provider.local && !compatibleServer) {
    const fix = `Put ${provider.keyVariables[0]} in .env, or set ${path}.api_key.`;
    throw new MissingKey(`${path}.name is ${name}, but there is no key for it. ${fix}`, 2);
  }
  if (apiKey && /[^ -~]/.test(apiKey)) {
    throw new UserError(
      `The ${provider.title} key holds a line break or a character that no key has. Copy it again.`,
      2,
    );
  }

  const speaksOpenAi = provider.wire === 'chat' || provider.wire === 'responses';
  const wire = speaksOpenAi ? (config.api ?? (config.base_url ? 'chat' : provider.wire)) : provider.wire;
  const host = name === 'ollama' ? env.OLLAMA_HOST?.trim() : undefined;
  const address = config.base_url ?? (host ? ollamaUrl(host) : provider.baseUrl);
  const baseUrl = address.replace(/\/+$/, '').replace(VERSION_SUFFIX[wire], '');

  const knownWindow = provider.local ? undefined : WINDOWS.find(([pattern]) => pattern.test(model))?.[1];
  const contextWindow = config.context_window ?? knownWindow ?? provider.window;
  const maxOutputTokens = config.max_tokens
    ? Math.min(config.max_tokens, Math.floor(contextWindow / 2))
    : Math.min(USUAL_ANSWER_TOKENS, Math.floor(contextWindow / 4));
  const label = `${name}/${model}`;
  return { provider: name, model, label, wire, baseUrl, apiKey, contextWindow, maxOutputTokens, config };
}
