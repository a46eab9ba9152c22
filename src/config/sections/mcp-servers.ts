import { z } from 'zod';
import { httpUrl, path, seconds } from '../fields.ts';

const transport = z.enum(['stdio', 'http', 'streamable_http', 'streamable-http', 'streamableHttp', 'sse']);
const toolNames = z.array(z.string().min(1));

const server = z
  .strictObject({
    enabled: z.boolean().default(true).describe('Whether Conure connects to it.'),
    transport: transport
      .optional()
      .describe('Default: stdio for a `command`; for a `url`, Streamable HTTP and then SSE.'),
    type: transport.optional().describe("Other clients' name for `transport`."),
    command: z.string().min(1).optional().describe('Program to start. No shell is involved.'),
    args: z.array(z.string()).default([]).describe('Its arguments.'),
    env: z.record(z.string(), z.string()).default({}).describe('Its variables, beyond a short inherited list.'),
    cwd: path().optional().describe("Folder that it starts in. Default: the config file's."),
    url: httpUrl().optional().describe('Address of a server that runs elsewhere.'),
    headers: z.record(z.string(), z.string()).default({}).describe('Sent with every request to `url`.'),
    include_tools: toolNames.optional().describe('The only tools to offer. `*` stands for any text. Default: all.'),
    exclude_tools: toolNames.default([]).describe('Tools never to offer.'),
    trusted: z.boolean().default(false).describe('Whether all its tools run without approval.'),
    trusted_tools: toolNames.default([]).describe('Tools that run without approval, though not marked read-only.'),
    confirm_tools: toolNames.default([]).describe('Tools that always need approval, also when read-only or trusted.'),
    timeout: seconds(3600).default(60).describe('Seconds for one tool call.'),
    connect_timeout: seconds(600).default(60).describe('Seconds to start, connect and list its tools.'),
  })
  .superRefine((entry, context) => {
    const report = (key: string, message: string): void => context.addIssue({ code: 'custom', path: [key], message });
    const kind = entry.transport ?? entry.type;
    const needed = (kind ? kind === 'stdio' : !entry.url) ? 'command' : 'url';
    if (!entry.enabled) return;
    if (entry.command && entry.url) report('url', 'Give either command or url, not both');
    else if (!entry[needed]) report(needed, kind ? `Transport ${kind} needs a ${needed}` : 'Give a command or a url');
  });

export const mcpServers = z.record(z.string(), server).describe('MCP servers whose tools the agent may use, by name.');
