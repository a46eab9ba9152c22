import { z } from 'zod';
import { httpUrl, seconds, secret } from '../fields.ts';

const host = z
  .string()
  .regex(/^[^\s/*@?#]+$/, 'Write a host name or address with an optional port, such as nas.local or 192.168.1.5:8080');

export const web = z
  .strictObject({
    enabled: z.boolean().default(true).describe('Whether the agent gets `web_search` and `web_fetch`.'),
    brave_api_key: secret('Search with Brave.'),
    searxng_url: httpUrl().optional().describe('Search with this SearXNG instance, where there is no Brave key.'),
    brave_url: httpUrl().default('https://api.search.brave.com/res/v1/web/search').describe("Brave's endpoint."),
    duckduckgo_url: httpUrl().default('https://html.duckduckgo.com/html/').describe("DuckDuckGo's results page."),
    fetch_timeout: seconds(600).default(30).describe('Seconds for one search or page.'),
    allowed_hosts: z
      .array(host)
      .default([])
      .describe('Private hosts that `web_fetch` may reach for an owner, as `host` or `host:port`.'),
  })
  .describe('Web search and page reading.');
