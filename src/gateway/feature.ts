import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { createExecuteTool } from '../agent/tools/execute.ts';
import { createHostTool } from '../agent/tools/host.ts';
import type { Feature } from '../feature.ts';
import type { Runtime } from '../runtime.ts';
import { SECOND } from '../util/clock.ts';
import { shorten } from '../util/text.ts';
import { GatewayClient } from './client.ts';
import { EmbeddedGateway } from './embedded.ts';
import { createPermissions } from './permissions.ts';
import type { Bridge } from './policy/rules.ts';
import { type CurrentBridges, followBridges } from './reload.ts';
import type { GrantStorage } from './server/grants.ts';

interface GatewayFeature extends Feature {
  /** The bridges' names as the config has them now; none while the gateway is off. */
  readonly bridges: readonly string[];
}

function describeBridge([name, bridge]: [string, Bridge]): string {
  const ruled = bridge.rules.flatMap(({ command, action }) => (command && action !== 'deny' ? [command] : []));
  const presets = [bridge.preset ?? [], bridge.presets].flat().map((preset) => `common ${preset} commands`);
  const offered = [
    ...presets,
    ...bridge.allowed_commands,
    ...ruled,
    ...(bridge.default_action === 'deny' ? [] : ['others']),
  ];
  const notes = [
    bridge.description,
    shorten(offered.join(', '), 300),
    bridge.allowed_cwd.length > 0 && `cwd under ${shorten(bridge.allowed_cwd.join(', '), 200)}`,
    bridge.allow_chaining && '| && || ; work',
  ];
  return `- ${name}: ${notes.filter(Boolean).join('; ')}`;
}

export function createGatewayFeature(
  runtime: Runtime,
  { sandboxEnv, grants }: { sandboxEnv: () => Record<string, string>; grants?: GrantStorage },
): GatewayFeature {
  const { config, clock, log } = runtime;
  const { enabled, url, token, approver_token: approverToken } = config.gateway;
  const noBridges: CurrentBridges = () => ({});
  const bridges = enabled ? followBridges(runtime) : noBridges;
  const remote = url ? new GatewayClient({ url, token, approverToken }) : undefined;
  const embedded = new EmbeddedGateway(runtime, remote ? noBridges : bridges, grants);
  const local = (): Promise<GatewayClient> => embedded.client();
  const client = async (): Promise<GatewayClient> => remote ?? local();

  async function grantKeepers(): Promise<GatewayClient[]> {
    const hasLocalGrants = grants
      ? (await grants.ids()).length > 0
      : existsSync(join(config.agent.data_dir, 'gateway', 'grants'));
    return [...(hasLocalGrants ? [await local()] : []), ...(enabled && remote && approverToken ? [remote] : [])];
  }

  const tools = [
    ...(enabled ? [createHostTool(config, client)] : []),
    ...(config.sandbox.enabled ? [createExecuteTool(config, local, sandboxEnv)] : []),
  ];

  return {
    get bridges(): string[] {
      return Object.keys(bridges());
    },
    tools: () => tools,
    prompt(origin): string {
      const lines = origin.role === 'owner' ? Object.entries(bridges()).map(describeBridge) : [];
      return lines.length > 0
        ? ['Bridges for host_execute (the owner is asked when a command needs approval):', ...lines].join('\n')
        : '';
    },
    ...createPermissions(grantKeepers),
    async status(): Promise<string[]> {
      if (!enabled) return [];
      if (!remote) return [`Gateway: embedded; bridges: ${Object.keys(bridges()).join(', ') || 'none'}`];
      const answered = new AbortController();
      const health = await Promise.race([remote.health(), clock.sleep(SECOND, answered.signal)]);
      answered.abort();
      return [
        health?.ok
          ? `Gateway: ${url}; bridges: ${health.bridges.join(', ') || 'none'}`
          : `Gateway: ${health?.error ?? `${url} is slow to answer`}`,
      ];
    },
    async threadEnded(threadId): Promise<void> {
      for (const gateway of await grantKeepers()) {
        // A thread id is never used again, so a grant that stays behind covers nothing.
        const { error } = await gateway.endSession(threadId);
        if (error) log.warn("A session's grants could not be removed", { threadId, error });
      }
    },
    async close(): Promise<void> {
      remote?.close();
      await embedded.close();
    },
  };
}
