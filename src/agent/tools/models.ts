import { z } from 'zod';
import { defineTool, type Tool } from './tool.ts';

export function switchModelTool(tiers: readonly string[]): Tool {
  return defineTool({
    name: 'switch_model',
    description: 'Use another model tier for the rest of this turn.',
    args: { tier: z.enum(tiers) },
    readOnly: true,
    run: async ({ tier }) => ({ text: `The ${tier} tier answers from here on.`, tier }),
  });
}

export function helperTool(): Tool {
  return defineTool({
    name: 'task',
    description: 'Give a long job to a helper that sees only the prompt. Returns its report.',
    args: { prompt: z.string().trim().min(1).max(100_000) },
    readOnly: true,
    run: async ({ prompt }) => ({ text: '', delegate: prompt }),
  });
}
