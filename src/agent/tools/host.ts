import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { z } from 'zod';
import type { Config } from '../../config/config.ts';
import { isOwnersPrivateChat } from '../../feature.ts';
import type { ExecuteResult, GatewayClient } from '../../gateway/client.ts';
import { decide } from '../../gateway/decide.ts';
import { parseLine } from '../../gateway/policy/words.ts';
import type { CommandRequest, GatewayRequest } from '../../gateway/protocol.ts';
import { UserError } from '../../util/errors.ts';
import { MEMORY_FILE, OLD_LOGS } from '../workspace/paths.ts';
import { type ApprovalRequest, defineTool, type Tool, type ToolContext, type ToolOutput } from './tool.ts';

/** What only an owner's private chat may reach. A remote gateway may know the workspace by its own path or by this one. */
function privatePaths(workspace: string): string[] {
  // Most workspaces have no old logs, and covering them would leave an empty file of that name.
  const names = [MEMORY_FILE, ...(existsSync(join(workspace, OLD_LOGS)) ? [OLD_LOGS] : [])];
  return names.flatMap((name) => [name, join(workspace, name)]);
}

/** The fields of a gateway request that come from the turn, never from the model. */
export function onBehalfOf(
  { origin, threadId, callId, approval }: ToolContext,
  workspace: string,
): Pick<GatewayRequest, 'requester' | 'session' | 'hide' | 'approval'> {
  return {
    requester: `${origin.channel}:${origin.sender.id}${origin.taskId ? ` (task ${origin.taskId})` : ''}`,
    session: threadId,
    ...(!isOwnersPrivateChat(origin) && { hide: privatePaths(workspace) }),
    ...(approval?.digest && {
      approval: { digest: approval.digest, call_id: callId, scope: approval.scope, approved_by: approval.approvedBy },
    }),
  };
}

/** Asks the gateway whether an owner must approve. Throws its refusal. */
export async function reviewRequest(
  client: GatewayClient,
  request: GatewayRequest,
  signal: AbortSignal,
): Promise<ApprovalRequest | undefined> {
  const decision = await decide(client, request, signal);
  if (!decision) return undefined;
  const { action, command, cwd, reason, digest, once_only } = decision;
  if (action === 'deny') throw new UserError(reason);
  return action === 'confirm' ? { subject: command, folder: cwd, reason, digest, lasting: !once_only } : undefined;
}

/** Has the gateway audit a question that got no yes. */
export async function reportDenial(client: GatewayClient, request: GatewayRequest, by: string): Promise<void> {
  const { error } = await client.deny(request, by);
  if (error) throw new UserError(error);
}

export function describeResult({ stdout, stderr, returncode, error }: ExecuteResult): ToolOutput {
  if (error) return { text: error, isError: true };
  // The code comes first, where cutting a long result cannot lose it.
  const parts = [
    returncode !== 0 && `Exit code ${returncode}`,
    stdout.trimEnd(),
    stderr.trim() && `stderr:\n${stderr.trimEnd()}`,
  ];
  return { text: parts.filter(Boolean).join('\n') || '(no output)', isError: returncode !== 0 };
}

export function createHostTool(config: Config, client: () => Promise<GatewayClient>): Tool {
  const { url, approver_token, default_timeout } = config.gateway;
  const canApprove = url === undefined || approver_token !== undefined;

  function requestFor(
    args: { bridge: string; command: string; cwd?: string; timeout?: number },
    context: ToolContext,
  ): CommandRequest {
    const { bridge, command, cwd, timeout } = args;
    return {
      bridge,
      command,
      cwd: cwd || undefined,
      timeout: timeout || default_timeout,
      ...onBehalfOf(context, config.agent.workspace),
    };
  }

  return defineTool({
    name: 'host_execute',
    description:
      "Run one command on the owner's computer through a bridge. No shell: no globs, variables or redirection.",
    args: {
      bridge: z.string().min(1),
      command: z.string().min(1).max(100_000),
      cwd: z.string().max(4096).optional(),
      timeout: z.number().min(0).optional().describe('Seconds'),
    },
    timeoutMs: Infinity,
    // Without the approver token the bot is a plain client, and the gateway asks its own operator.
    review: async (args, context) =>
      canApprove ? reviewRequest(await client(), requestFor(args, context), context.signal) : undefined,
    denied: async (args, context, by) => reportDenial(await client(), requestFor(args, context), by),
    async run(args, context) {
      const gateway = await client();
      const request = requestFor(args, context);
      const parsed = parseLine(args.command);
      const cmd = 'stages' in parsed && parsed.stages.length === 1 ? parsed.stages[0]?.words : undefined;
      const asWords = { ...request, command: undefined, cmd };
      // Only the gateway knows its home folder, and whether it joins commands, so such a line goes to it whole.
      const needsGateway = !cmd || cmd.some((word) => word.startsWith('~'));
      const result = await gateway.execute(needsGateway ? request : asWords, context.signal);
      if (!needsGateway || result.status !== 400) return describeResult(result);
      // CianaParrot's gateway takes only words.
      if (cmd) return describeResult(await gateway.execute(asWords, context.signal));
      throw new UserError(
        'problem' in parsed ? parsed.problem : 'Shell operators are refused: this gateway takes one command a call.',
      );
    },
  });
}
