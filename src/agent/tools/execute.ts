import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { z } from 'zod';
import type { Config } from '../../config/config.ts';
import type { GatewayClient } from '../../gateway/client.ts';
import type { SandboxRequest } from '../../gateway/protocol.ts';
import { MEMORY_FILE } from '../workspace/paths.ts';
import { describeResult, onBehalfOf, reportDenial, reviewRequest } from './host.ts';
import { defineTool, type Tool, type ToolContext } from './tool.ts';

export function createExecuteTool(
  config: Config,
  client: () => Promise<GatewayClient>,
  variables: () => Record<string, string>,
): Tool {
  function requestFor(
    args: { command: string; network?: boolean; timeout?: number },
    context: ToolContext,
  ): SandboxRequest {
    const { command: script, network, timeout } = args;
    return {
      script,
      network,
      timeout: timeout || config.sandbox.timeout,
      env: variables(),
      ...onBehalfOf(context, config.agent.workspace),
    };
  }

  return defineTool({
    name: 'execute',
    description: 'Run a shell command in a sandbox that sees only the workspace. Offline unless network is true.',
    args: {
      command: z.string().min(1).max(100_000),
      network: z.boolean().optional(),
      timeout: z.number().min(0).optional().describe('Seconds'),
    },
    timeoutMs: Infinity,
    review: async (args, context) => reviewRequest(await client(), requestFor(args, context), context.signal),
    denied: async (args, context, by) => reportDenial(await client(), requestFor(args, context), by),
    async run(args, context) {
      const request = requestFor(args, context);
      // To cover a missing memory, bubblewrap would create it read-only. Failing here means that it exists.
      if (request.hide) await writeFile(join(config.agent.workspace, MEMORY_FILE), '', { flag: 'wx' }).catch(() => {});
      return describeResult(await (await client()).execute(request, context.signal));
    },
  });
}
