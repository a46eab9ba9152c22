import type { Call } from '../client.ts';

export const isOpenAiItself = ({ endpoint }: Call): boolean => endpoint.baseUrl.startsWith('https://api.openai.com/');

/** OpenAI takes a key of up to 64 characters. */
export function cacheKeyOf({ cacheKey, refused }: Call): string | undefined {
  return refused.has('prompt_cache_key') ? undefined : cacheKey?.slice(-64);
}
