import { mkdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Runtime } from '../../runtime.ts';
import { SECOND } from '../../util/clock.ts';
import { resolveLinks } from '../../util/files.ts';
import { createRedactor } from '../../util/redact.ts';
import { randomId } from '../../util/secret.ts';
import type { Policy } from '../policy/judge.ts';
import type { HostFacts } from '../policy/paths.ts';
import type { Answer, Decision, GatewayRequest } from '../protocol.ts';
import type { CurrentBridges } from '../reload.ts';
import { Approvals } from './approvals.ts';
import { Audit, type AuditEntry } from './audit.ts';
import { Executions, type Run } from './executions.ts';
import { type GrantStorage, Grants, grantFiles } from './grants.ts';
import { readHostFacts } from './host.ts';
import { Plugins } from './plugins.ts';
import { Refusal } from './refusal.ts';
import { type Resolved, resolveCommand, resolveScript } from './resolve.ts';
import { probeSandbox, type SandboxSupport } from './sandbox.ts';

/** Who is calling, as the receiving side established it. */
export interface Caller {
  name: string;
  /** Whether it showed the approver token. Such a caller asks a person itself. */
  approver?: boolean;
  /** Aborts when the caller goes away: a wait for approval ends, and so does a run in the foreground. */
  signal?: AbortSignal;
  /** The caller's own way to ask a person, tried first. Undefined passes the question on. */
  ask?(decision: Decision): Promise<Answer | undefined>;
}

export interface GatewayOptions {
  bridges: CurrentBridges;
  /** Whether scripts for the sandbox are taken. */
  sandbox?: boolean;
  /** Default: files in the data folder. */
  grants?: GrantStorage;
  /** What a refusal advises when there is nobody to ask. */
  howToAsk?: string;
}

const deniedBy = (by: string, { reason }: Decision): string => `approval was denied by ${by}: ${reason}`;

/** Decides, has a person asked, runs and records. It knows nothing of HTTP. */
export class Gateway {
  readonly host: HostFacts;
  readonly grants: Grants;
  readonly approvals: Approvals;
  readonly audit: Audit;
  readonly plugins: Plugins;
  readonly executions: Executions;
  /** Named at random and made on first use, so that nobody can prepare its contents. */
  private readonly emptyFolder = join(resolveLinks(tmpdir()), `conure-empty-${randomId(8)}`);
  /** As of the latest decision, which spares the audit a look at the config file for each field. */
  private lastBridges: Policy['bridges'];
  private sandboxSupport?: Promise<SandboxSupport>;

  constructor(
    readonly runtime: Runtime,
    private readonly options: GatewayOptions,
  ) {
    const { config, clock, env, log } = runtime;
    const passedThrough = (): string[] =>
      Object.values(this.lastBridges).flatMap((bridge) =>
        bridge.env_passthrough.filter((name) => /KEY|TOKEN|SECRET|PASS/i.test(name)).map((name) => env[name] ?? ''),
      );
    this.lastBridges = options.bridges();
    this.host = readHostFacts(env);
    this.grants = new Grants(options.grants ?? grantFiles(config.agent.data_dir, clock), clock);
    this.approvals = new Approvals(clock, config.agent.approval_timeout * SECOND);
    this.audit = new Audit({ ...runtime, redact: (text) => createRedactor(passedThrough())(runtime.redact(text)) });
    this.plugins = new Plugins(log);
    this.executions = new Executions(runtime, this.plugins);
  }

  get policy(): Policy {
    const { config, file } = this.runtime;
    const { workspace, data_dir: dataDir } = config.agent;
    this.lastBridges = this.options.bridges();
    return { bridges: this.lastBridges, workspace, dataDir, configFile: file, emptyFolder: this.emptyFolder };
  }

  /** What `start` would do, grants included. Nothing runs and nothing is recorded. */
  async explain(request: GatewayRequest, caller: Caller): Promise<Decision> {
    const { decision } = await this.resolve(request, request.background ?? false);
    return (await this.withGrant(decision, request, caller)).decision;
  }

  /** Like `explain`, but a denial or a question is audited, since no `start` may follow to do it. */
  async decide(request: GatewayRequest, caller: Caller): Promise<Decision> {
    const decision = await this.explain(request, caller);
    if (decision.action !== 'allow') this.audit.write(entryFor(decision, request, caller));
    return decision;
  }

  /** Audits a no to a question that the approver put to a person itself. */
  async recordDenial(request: GatewayRequest, caller: Caller, by: string): Promise<void> {
    const { decision } = await this.resolve(request, request.background ?? false);
    this.audit.write({ ...entryFor(decision, request, caller), action: 'deny', reason: deniedBy(by, decision) });
  }

  /** Starts a command if policy, a grant or a person allows it. Throws a Refusal otherwise. */
  async start(request: GatewayRequest, caller: Caller, background = request.background ?? false): Promise<Run> {
    const { decision, job } = await this.resolve(request, background);
    if (job) this.executions.requireRoom();
    const entry = await this.authorize(decision, request, caller);
    // While a person thought it over, the policy or a link may have changed.
    const stillHolds =
      decision.action === 'allow' || (await this.resolve(request, background)).decision.digest === decision.digest;
    if (!job || !stillHolds)
      throw new Refusal(403, 'the policy or the files changed while the command waited; ask again');
    if (caller.signal?.aborted) throw new Refusal(400, 'the client went away');
    if ('script' in request || job.cwd === this.emptyFolder) mkdirSync(job.cwd, { recursive: true, mode: 0o700 });
    if (this.host.kindOf(job.cwd) !== 'folder')
      throw new Refusal(500, `could not run the command: there is no folder ${job.cwd}`);

    const run = this.executions.start(job, ({ info }) => {
      caller.signal?.removeEventListener('abort', kill);
      const { id: execution_id, returncode: exit_code, duration_ms, timed_out } = info;
      this.audit.write({ ...entry, event: 'run', reason: undefined, execution_id, exit_code, duration_ms, timed_out });
    });
    const kill = (): void => run.execution.kill();
    if (!background) caller.signal?.addEventListener('abort', kill);
    return run;
  }

  /** Carries a decision through grants and approval, audits it, and gives that record. Throws unless it may go ahead. */
  async authorize(
    judged: Decision,
    request: Pick<GatewayRequest, 'approval' | 'requester' | 'session'>,
    caller: Caller,
  ): Promise<AuditEntry> {
    const { decision, grantedBy } = await this.withGrant(judged, request, caller);
    const entry = { ...entryFor(decision, request, caller), approved_by: grantedBy };
    try {
      if (decision.action === 'deny') throw new Refusal(403, decision.reason);
      if (request.approval) entry.approved_by = await this.redeem(decision, request.approval, request.session, caller);
      else if (decision.action === 'confirm')
        entry.approved_by = await this.askPerson(decision, entry.requester, caller);
    } catch (error) {
      if (error instanceof Refusal)
        this.audit.write({ ...entry, action: 'deny', approved_by: undefined, reason: error.message });
      throw error;
    }
    this.audit.write(entry);
    return entry;
  }

  async close(): Promise<void> {
    for (const { id } of this.approvals.pending)
      this.approvals.answer(id, { approve: false, by: 'the gateway stopping' });
    await this.executions.close();
    rmSync(this.emptyFolder, { recursive: true, force: true });
  }

  private async withGrant(
    decision: Decision,
    { session }: { session?: string },
    caller: Caller,
  ): Promise<{ decision: Decision; grantedBy?: string }> {
    const { action, digest, once_only } = decision;
    const grant =
      action === 'confirm' &&
      digest &&
      !once_only &&
      (await this.grants.find(digest, caller.approver ? session : undefined));
    if (!grant) return { decision };
    const reason = `approved ${grant.session ? 'for this session' : 'always'} by ${grant.approved_by}`;
    return {
      decision: { ...decision, action: 'allow', rule: `grant ${grant.id}`, reason },
      grantedBy: grant.approved_by,
    };
  }

  private async redeem(
    decision: Decision,
    approval: NonNullable<GatewayRequest['approval']>,
    session: string | undefined,
    caller: Caller,
  ): Promise<string> {
    const { digest, call_id, scope, approved_by } = approval;
    if (!caller.approver) throw new Refusal(403, 'approving takes the approver token (gateway.approver_token)');
    if (digest !== decision.digest)
      throw new Refusal(403, 'the command is no longer exactly what was approved; ask again');
    if (scope === 'session' && session === undefined)
      throw new Refusal(400, "approval.scope 'session' needs a session");
    if (!(await this.grants.useCall(call_id))) throw new Refusal(403, 'this approval has been used already');
    if (scope !== 'once' && !decision.once_only)
      await this.grants.add(decision, approved_by, scope === 'session' ? session : undefined);
    return approved_by;
  }

  private async askPerson(decision: Decision, requester: string, caller: Caller): Promise<string> {
    if (caller.approver) throw new Refusal(403, `approval is needed, and the request carries none: ${decision.reason}`);
    const answer = (await caller.ask?.(decision)) ?? (await this.approvals.ask(decision, requester, caller.signal));
    if (!answer)
      throw new Refusal(
        403,
        `approval is needed and there is nobody to ask: ${decision.reason}. ${howToAllow(decision, this.options.howToAsk)}`,
      );
    if (!answer.approve) throw new Refusal(403, deniedBy(answer.by, decision));
    if (answer.always && !decision.once_only) await this.grants.add(decision, answer.by);
    return answer.by;
  }

  private async resolve(request: GatewayRequest, background: boolean): Promise<Resolved> {
    const { env, config } = this.runtime;
    const surroundings = { policy: this.policy, host: this.host, env };
    if (!('script' in request)) return resolveCommand(request, background, surroundings);
    if (!this.options.sandbox) throw new Refusal(403, 'this gateway runs no scripts; send bridge and cmd');
    this.sandboxSupport ??= probeSandbox(env);
    return resolveScript(request, config.sandbox, await this.sandboxSupport, surroundings);
  }
}

export function entryFor(
  { bridge, command, cwd, action, rule, reason }: Decision,
  request: { requester?: string },
  caller: Caller,
): AuditEntry {
  // Only the approver is believed about who it speaks for.
  const requester = caller.approver
    ? (request.requester ?? caller.name)
    : caller.name + (request.requester ? ` (says: ${request.requester})` : '');
  return { event: 'decision', requester, bridge, command, cwd, action, rule, ...(action !== 'allow' && { reason }) };
}

function howToAllow(
  { bridge, command, rule }: Decision,
  asking = 'Run `conure gateway` in a terminal, or connect the bot with gateway.approver_token',
): string {
  if (rule === 'allowed_paths') return `${asking}, or add the folder to gateway.bridges.${bridge}.allowed_paths.`;
  if (!/^(rules|preset|default_action)/.test(rule)) return `${asking}.`;
  const change = rule.startsWith('rules')
    ? 'set that rule to `action: allow` in'
    : `add {command: ${JSON.stringify(command.slice(0, 200))}, action: allow} to`;
  return `${asking}, or ${change} gateway.bridges.${bridge}.rules.`;
}
