// Turns a request into a decision, with the digest that an approval is tied to, and the job that would run.
import type { Config, Environment } from '../../config/config.ts';
import { sha256 } from '../../util/secret.ts';
import { judge, type Policy } from '../policy/judge.ts';
import type { HostFacts } from '../policy/paths.ts';
import { formatStages, quote } from '../policy/words.ts';
import type { CommandRequest, Decision, SandboxRequest } from '../protocol.ts';
import type { Job } from './execution.ts';
import { cleanEnvironment, remembering } from './host.ts';
import { judgeScript, type SandboxSupport } from './sandbox.ts';

export interface Resolved {
  decision: Decision;
  /** Absent for a denial. */
  job?: Job;
}

interface Surroundings {
  policy: Policy;
  host: HostFacts;
  env: Environment;
}

const LONGEST_TIMEOUT = 600;

export function resolveCommand(request: CommandRequest, background: boolean, around: Surroundings): Resolved {
  const { policy, host } = around;
  const { steps, cwd, reached, action, rule, reason } = judge(request, policy, remembering(host));
  const variables = Object.entries(request.env ?? {})
    .map(([name, value]) => `${name}=${quote(value)} `)
    .sort();
  const line = steps.length > 0 ? formatStages(steps) : (request.cmd?.map(quote).join(' ') ?? request.command ?? '');
  const shown = { bridge: request.bridge, command: variables.join('') + line };
  const decision: Decision = { action, rule, reason, ...shown, cwd };
  const bridge = policy.bridges[request.bridge];
  if (action === 'deny' || !bridge || !cwd) return { decision };

  const input = background && bridge.allow_stdin;
  if (input) {
    decision.reason += '; it can be sent input while it runs';
    decision.takes_input = true;
  }
  // The empty folder's name is left out, as it changes at a restart.
  decision.digest = sha256(
    JSON.stringify([shown.bridge, shown.command, cwd, reached, input]).replaceAll(policy.emptyFolder, ''),
  );
  const timeout = request.timeout
    ? Math.min(request.timeout, bridge.max_timeout ?? LONGEST_TIMEOUT)
    : (bridge.max_timeout ?? 0);
  const env = { ...cleanEnvironment(around.env, bridge.env_passthrough), ...request.env };
  return { decision, job: { ...shown, steps, cwd, env, input, timeout, maxOutput: bridge.max_output } };
}

export function resolveScript(
  request: SandboxRequest,
  settings: Config['sandbox'],
  support: SandboxSupport,
  around: Surroundings,
): Resolved {
  const { steps, cwd, action, rule, reason } = judgeScript(request, { ...around, settings, support });
  const shown = { bridge: 'sandbox', command: request.script };
  const decision: Decision = { action, rule, reason, ...shown, cwd, ...(!support.available && { once_only: true }) };
  if (action === 'deny' || !cwd) return { decision };

  decision.digest = sha256(
    JSON.stringify([{ script: request.script }, cwd, Boolean(request.network), support.available]),
  );
  const timeout = Math.min(request.timeout || settings.timeout, settings.max_timeout);
  const env = { ...cleanEnvironment(around.env), ...request.env };
  return { decision, job: { ...shown, steps, cwd, env, input: false, timeout, maxOutput: settings.max_output } };
}
