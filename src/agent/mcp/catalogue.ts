import { z } from 'zod';
import { oneLine, shorten } from '../../util/text.ts';
import { defineTool, type Tool, type ToolOutput } from '../tools/tool.ts';

/** What MCP tools may add to every request. The count leaves room under OpenAI's 128 for built-in and loaded tools. */
const MAX_BYTES = 16_000;
const MAX_COUNT = 48;
const LOADED_AT_ONCE = 5;

interface ServerTools {
  name: string;
  tools: readonly Tool[];
}

function wordsOf(text: string): string[] {
  return text.toLowerCase().match(/[\p{L}\p{N}]+/gu) ?? [];
}

/** A word counts for more in a name than in a description, and for less the more tools have it. */
function rank(query: string, tools: readonly Tool[]): Tool[] {
  const named = tools.filter(({ name }) => query.split(/[\s,]+/).includes(name));
  if (named.length > 0) return named;
  const entries = tools.map((tool) => {
    return { tool, name: tool.name.toLowerCase(), about: tool.description.toLowerCase(), score: 0 };
  });
  for (const word of new Set(wordsOf(query))) {
    const stem = word.length > 3 ? word.replace(/s$/, '') : word;
    const hits = entries.filter(({ name, about }) => name.includes(stem) || about.includes(stem));
    for (const hit of hits) hit.score += (hit.name.includes(stem) ? 3 : 1) * Math.log(1 + entries.length / hits.length);
  }
  return entries
    .filter(({ score }) => score > 0)
    .sort((a, b) => b.score - a.score)
    .map(({ tool }) => tool);
}

function search(query: string, tools: readonly Tool[]): ToolOutput {
  const list = (some: readonly Tool[]): string => shorten(some.map(({ name }) => name).join(', '), 3000);
  const matches = rank(query, tools);
  if (matches.length === 0) return { text: `Nothing matches. Ask for one of these by name: ${list(tools)}` };
  const [loaded, others] = [matches.slice(0, LOADED_AT_ONCE), matches.slice(LOADED_AT_ONCE)];
  const lines = loaded.map(({ name, description }) => `${name}: ${shorten(oneLine(description), 100)}`);
  if (others.length > 0) lines.push(`Not loaded, ask by name: ${list(others)}`);
  return {
    text: `You can call these for the rest of this turn:\n${lines.join('\n')}`,
    loadTools: loaded.map(({ name }) => name),
  };
}

/** Offers whole servers, in the config's order, while they fit. The others' tools wait behind `find_tools`. */
export function buildCatalogue(servers: readonly ServerTools[]): Tool[] {
  const direct: Tool[] = [];
  const waiting: ServerTools[] = [];
  for (const server of servers) {
    const specs = [...direct, ...server.tools].map(({ name, description, parameters }) => ({
      name,
      description,
      parameters,
    }));
    if (specs.length <= MAX_COUNT && Buffer.byteLength(JSON.stringify(specs)) <= MAX_BYTES)
      direct.push(...server.tools);
    else waiting.push(server);
  }
  if (waiting.length === 0) return direct;
  const deferred = waiting.flatMap(({ tools }) => tools.map((tool) => ({ ...tool, deferred: true })));
  const finder = defineTool({
    name: 'find_tools',
    description: `Load more tools, by keywords or name, from: ${shorten(waiting.map(({ name }) => name).join(', '), 500)}.`,
    args: { query: z.string().max(500) },
    readOnly: true,
    run: async ({ query }) => search(query, deferred),
  });
  return [...direct, finder, ...deferred];
}
