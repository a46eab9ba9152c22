import { resolve } from 'node:path';
import { Gateway } from '../gateway/server/gateway.ts';
import { createRuntime } from '../runtime.ts';
import { revealHidden } from '../util/text.ts';
import { loadGatewayConfig } from './gateway-config.ts';
import type { CommonOptions } from './options.ts';

export async function explain(
  bridge: string,
  words: string[],
  options: CommonOptions & { cwd?: string },
): Promise<void> {
  const runtime = createRuntime(loadGatewayConfig(options));
  const gateway = new Gateway(runtime, { bridges: () => runtime.config.gateway.bridges });
  // One quoted argument is a line, as the agent would write it.
  const command = words.length === 1 ? { command: words[0] } : { cmd: words };
  const cwd = options.cwd?.startsWith('.') ? resolve(options.cwd) : options.cwd;
  const decision = await gateway.explain({ bridge, ...command, cwd }, { name: 'explain' });
  const { action, rule, reason } = decision;
  const lines = [
    `${action}: ${decision.command}`,
    `rule:   ${rule}`,
    `reason: ${reason}`,
    ...(decision.cwd ? [`folder: ${decision.cwd}`] : []),
  ];
  console.log(options.json ? JSON.stringify(decision, null, 2) : revealHidden(lines.join('\n')));
}
