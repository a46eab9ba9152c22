import type { ChatOpenAIFields } from '@langchain/openai';
import type { Call } from '../client.ts';

/** The settings of both OpenAI clients. Key and address are spelt out, as the SDK would take a missing one from `process.env`. */
export function clientFields({ endpoint, transport }: Call): ChatOpenAIFields {
  return {
    model: endpoint.model,
    apiKey: endpoint.apiKey ?? 'none',
    maxRetries: 0,
    timeout: 2 ** 31 - 1,
    configuration: { baseURL: endpoint.baseUrl, fetch: transport.fetch, logLevel: 'off' },
  };
}

export const isOpenAiItself = ({ endpoint }: Call): boolean => endpoint.baseUrl.startsWith('https://api.openai.com/');

/** OpenAI takes a key of up to 64 characters. */
export function cacheKeyOf({ cacheKey, refused }: Call): string | undefined {
  return refused.has('prompt_cache_key') ? undefined : cacheKey?.slice(-64);
}
