import type { CallToolResult, ContentBlock } from '@modelcontextprotocol/client';
import { head, shorten } from '../../util/text.ts';
import type { Tool, ToolOutput } from '../tools/tool.ts';
import { adaptArguments } from './arguments.ts';
import { toolName } from './names.ts';
import type { Arguments, Connection, ServerConfig, ServerTool } from './server.ts';

const MAX_TOOLS = 2000;
/** OpenAI's limit. */
const MAX_DESCRIPTION = 1024;
const MAX_RESULT = 1_000_000;

function isAmong(name: string, patterns: readonly string[]): boolean {
  const toSource = (pattern: string): string => pattern.replace(/[.+?^${}()|[\]\\]/g, '\\$&').replace(/\*+/g, '.*');
  return patterns.some((pattern) => new RegExp(`^${toSource(pattern)}$`, 's').test(name));
}

type ToolPolicy = { kind: 'hidden' } | { kind: 'free' } | { kind: 'confirm'; reason: string };

export function judgeTool({ name, annotations, execution }: ServerTool, server: ServerConfig): ToolPolicy {
  if (!isAmong(name, server.include_tools ?? ['*']) || isAmong(name, server.exclude_tools)) return { kind: 'hidden' };
  // Such a tool refuses every ordinary call.
  if (execution?.taskSupport === 'required') return { kind: 'hidden' };
  if (isAmong(name, server.confirm_tools)) return { kind: 'confirm', reason: 'This tool is listed in confirm_tools.' };
  if (annotations?.readOnlyHint || server.trusted || isAmong(name, server.trusted_tools)) return { kind: 'free' };
  return { kind: 'confirm', reason: 'This MCP tool is not marked read-only.' };
}

function textOf(block: ContentBlock): string {
  if (block.type === 'text') return block.text;
  if (block.type === 'resource_link') return `[${block.name}: ${block.uri}] ${block.description ?? ''}`.trim();
  if (block.type !== 'resource') return `[${block.type} (${block.mimeType}), not shown]`;
  const { resource } = block;
  return 'text' in resource ? `[${resource.uri}]\n${resource.text}` : `[${resource.uri}: binary, not shown]`;
}

function toOutput({ content, structuredContent, isError }: CallToolResult): ToolOutput {
  const parts = content.map(textOf);
  // A server that gives both is meant to repeat the data in its text.
  const hasText = content.some((block) => block.type === 'text');
  if (structuredContent !== undefined && !hasText) parts.push(JSON.stringify(structuredContent));
  const text = parts.join('\n') || '[No output]';
  const cut = text.length > MAX_RESULT ? `\n[Cut after ${MAX_RESULT} characters.]` : '';
  return { text: head(text, MAX_RESULT).toWellFormed() + cut, ...(isError && { isError }) };
}

/** A server's tools as the agent's, filtered by its config and sorted by name. */
export function adaptTools(
  serverName: string,
  server: ServerConfig,
  listed: ServerTool[],
  call: Connection['call'],
): Tool[] {
  const offered = listed.filter((tool) => judgeTool(tool, server).kind !== 'hidden').slice(0, MAX_TOOLS);
  const byName = new Map(offered.map((tool) => [toolName(serverName, tool.name), tool]));
  return [...byName]
    .sort(([first], [second]) => (first < second ? -1 : 1))
    .map(([name, tool]): Tool<Arguments> => {
      const policy = judgeTool(tool, server);
      return {
        name,
        description: shorten(tool.description || tool.title || tool.name, MAX_DESCRIPTION).toWellFormed(),
        ...adaptArguments(name, tool.inputSchema),
        readOnly: policy.kind === 'free' && tool.annotations?.readOnlyHint === true,
        timeoutMs: Infinity,
        async review(args) {
          if (policy.kind !== 'confirm') return undefined;
          return { subject: `${serverName}: ${tool.name} ${JSON.stringify(args, null, 2)}`, reason: policy.reason };
        },
        run: async (args, { signal }) => toOutput(await call(tool.name, args, signal)),
      };
    });
}
