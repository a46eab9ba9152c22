import { z } from 'zod';
import type { Feature } from '../../feature.ts';
import type { Runtime } from '../../runtime.ts';
import { withTimeLimit } from '../../util/abort.ts';
import { SECOND } from '../../util/clock.ts';
import { defineTool } from '../tools/tool.ts';

export function createWebFeature({ config: { web }, clock }: Runtime): Feature {
  if (!web.enabled) return {};

  /** One limit covers the whole job: every redirect, a body that trickles in, and reading it. */
  function inTime(stop: AbortSignal, job: (signal: AbortSignal) => Promise<string>): Promise<string> {
    const message = `Timed out after ${web.fetch_timeout} s (web.fetch_timeout).`;
    return withTimeLimit({ clock, ms: web.fetch_timeout * SECOND, stop, message }, job);
  }

  const behaviour = { audience: 'anyone', readOnly: true, timeoutMs: Infinity } as const;
  const tools = [
    defineTool({
      ...behaviour,
      name: 'web_search',
      description: 'Search the web.',
      args: { query: z.string().trim().min(1).max(400), past: z.enum(['day', 'week', 'month', 'year']).optional() },
      async run(question, context) {
        const { searchWeb } = await import('./search.ts');
        return inTime(context.signal, (signal) => searchWeb(question, web, signal));
      },
    }),
    defineTool({
      ...behaviour,
      name: 'web_fetch',
      description: 'Read a web page or PDF.',
      args: { url: z.string().trim().min(1).max(8192) },
      async run({ url }, context) {
        const { fetchPage } = await import('./page.ts');
        const allowedHosts = context.origin.role === 'owner' ? web.allowed_hosts : [];
        return inTime(context.signal, (signal) => fetchPage(url, allowedHosts, signal));
      },
    }),
  ];
  return { tools: () => tools };
}
