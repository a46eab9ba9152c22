import type { IncomingMessage, RequestListener } from 'node:http';
import { onTestFinished } from 'vitest';
import type { ToolContext } from '../../../src/agent/tools/tool.ts';
import { createWebFeature } from '../../../src/agent/web/index.ts';
import { ManualClock } from '../../support/clock.ts';
import { makeHome, OWNER, toolContext } from '../../support/home.ts';
import { serve } from '../../support/http.ts';

export const GUEST = { origin: { ...OWNER, role: 'guest' } } as const;

/** A loopback server that keeps its requests and counts its connections. */
export async function site(listener: RequestListener) {
  const seen = { requests: [] as IncomingMessage[], connections: 0 };
  const served = await serve((request, response) => {
    seen.requests.push(request);
    listener(request, response);
  });
  served.server.on('connection', () => seen.connections++);
  onTestFinished(served.close);
  return { ...served, seen };
}

export function answering(body: string | Buffer, headers: Record<string, string> = {}, status = 200) {
  return site((_, response) => response.writeHead(status, { 'content-type': 'text/plain', ...headers }).end(body));
}

export function webTools(web: object = { allowed_hosts: ['127.0.0.1'] }) {
  const clock = new ManualClock();
  const tools = createWebFeature(makeHome({ web }).runtime(clock)).tools?.(OWNER) ?? [];
  const call = async (name: string, args: object, context?: Partial<ToolContext>) => {
    const [tool] = tools.filter((candidate) => candidate.name === name);
    return String(await tool.run(tool.parse(args), toolContext(context)));
  };
  return {
    clock,
    tools,
    fetch: (url: string, context?: Partial<ToolContext>) => call('web_fetch', { url }, context),
    search: (args: object, context?: Partial<ToolContext>) => call('web_search', args, context),
  };
}
