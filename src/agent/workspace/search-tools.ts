import { z } from 'zod';
import type { Origin } from '../../feature.ts';
import type { Clock } from '../../util/clock.ts';
import { defineTool, type Tool, type ToolContext } from '../tools/tool.ts';
import type { Fence } from './paths.ts';
import type { SearchContext } from './search.ts';

export function createSearchTools(fenceFor: (origin: Origin) => Fence, clock: Clock): Tool[] {
  const path = z.string().max(4096).default('.');
  const pattern = z.string().min(1).max(1000);
  const within = ({ origin, signal }: ToolContext): SearchContext => ({ fence: fenceFor(origin), clock, signal });
  return [
    defineTool({
      name: 'ls',
      description: 'List a workspace folder.',
      args: { path },
      readOnly: true,
      run: async (args, context) => (await import('./search.ts')).listFolder(within(context), args.path),
    }),
    defineTool({
      name: 'glob',
      description: 'Find files by name, such as **/*.md.',
      args: { pattern, path },
      readOnly: true,
      run: async (args, context) => (await import('./search.ts')).findFiles(within(context), args),
    }),
    defineTool({
      name: 'grep',
      description: 'Search text files by regex.',
      args: { pattern, path, glob: z.string().max(1000).default('*') },
      readOnly: true,
      run: async (args, context) => (await import('./search.ts')).findText(within(context), args),
    }),
  ];
}
