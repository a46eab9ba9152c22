import { z } from 'zod';
import { httpUrl, seconds, secret } from '../fields.ts';

const perMillion = z.number().min(0);

/** One model at one provider: the main one, a fallback, or a tier. */
export const endpoint = z.strictObject({
  name: z
    .enum(['auto', 'anthropic', 'openai', 'openrouter', 'groq', 'vllm', 'ollama', 'google-genai', 'offline'])
    .default('auto')
    .describe('`auto` takes the first provider whose key is set, else `offline`.'),
  model: z.string().optional().describe("Default: the provider's usual model."),
  api_key: secret("Default: the provider's usual variable, such as `ANTHROPIC_API_KEY`."),
  base_url: httpUrl().optional().describe("Address of the provider's API."),
  api: z
    .enum(['chat', 'responses'])
    .optional()
    .describe("OpenAI's API to use. Default: `chat` when `base_url` is set."),
  temperature: z.number().min(0).max(2).optional().describe('Left out for models that refuse it.'),
  max_tokens: z.int().min(1).max(1_000_000).optional().describe('Longest answer, in tokens.'),
  context_window: z.int().min(1024).max(100_000_000).optional().describe("Tokens. Default: the model's, where known."),
  timeout: seconds(3600).default(120).describe('Seconds of silence after which a call counts as stalled.'),
  max_retries: z.int().min(0).max(10).default(3).describe('Retries of a failure that waiting can cure.'),
  price: z
    .strictObject({
      input: perMillion.describe('Price of a million input tokens.'),
      output: perMillion.describe('Price of a million output tokens.'),
      cached: perMillion.optional().describe('Price of a million cached input tokens. Default: as `input`.'),
    })
    .optional()
    .describe('Prices, for `/usage` and `budget.daily_cost`.'),
});

export const provider = endpoint
  .extend({ fallbacks: z.array(endpoint).max(10).default([]).describe('Tried in order when this provider fails.') })
  .describe('The language model.');
