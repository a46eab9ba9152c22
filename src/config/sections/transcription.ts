import { z } from 'zod';
import { httpUrl, seconds, secret } from '../fields.ts';

export const transcription = z
  .strictObject({
    enabled: z.boolean().default(false).describe('Whether voice and audio messages are transcribed.'),
    provider: z.enum(['groq', 'openai']).default('groq').describe('Whose service to use.'),
    model: z.string().optional().describe('Default: `whisper-large-v3-turbo` at Groq, `gpt-transcribe` at OpenAI.'),
    language: z
      .string()
      .regex(/^[a-z]{2,3}$/, 'expected a language code, such as en')
      .optional()
      .describe('The language spoken, such as `en`. Default: detected.'),
    api_key: secret('Default: `GROQ_API_KEY` or `OPENAI_API_KEY`.'),
    base_url: httpUrl().optional().describe('The full address of the endpoint.'),
    timeout: seconds(600).default(30).describe('Seconds for one transcription.'),
  })
  .describe('Speech to text.');
