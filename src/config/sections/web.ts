import { z } from 'zod';
import { seconds, secret } from '../fields.ts';

export const web = z
  .strictObject({
    enabled: z.boolean().default(true).describe('Whether the agent gets `web_search` and `web_fetch`.'),
    brave_api_key: secret('Search with Brave.'),
    fetch_timeout: seconds(600).default(30).describe('Seconds for one search or page.'),
    allowed_hosts: z.array(z.string().min(1)).default([]).describe('Private hosts that `web_fetch` may reach.'),
  })
  .describe('Web search and page reading.');
