import { homedir } from 'node:os';
import { gateway as gatewaySection } from '../../../config/sections/gateway.ts';
import type { TakenAnswer, TakenTurn } from '../../../feature.ts';
import type { Runtime } from '../../../runtime.ts';
import { messageOf, UserError } from '../../../util/errors.ts';
import { oneLine, plural, shorten } from '../../../util/text.ts';
import { GatewayClient } from '../../client.ts';
import { decide } from '../../decide.ts';
import { EmbeddedGateway } from '../../embedded.ts';
import { expandHome } from '../../policy/paths.ts';
import { type CurrentBridges, followBridges } from '../../reload.ts';
import type { BridgeChat } from '../bridge.ts';
import { Refused, type RunEnd, runThroughGateway, throwIfFailed } from '../run.ts';
import { Output } from './output.ts';
import { stringOf } from './records.ts';
import type { State } from './state.ts';

export const BRIDGE = 'claude-code';
/** Linux takes 131,072 bytes in one argument. */
const MAX_PROMPT_BYTES = 120_000;
const CHECK_SECONDS = 30;
const NOT_INSTALLED = 127;

/** After `--` a lone word still names a subcommand, and some flags are looked for anywhere. A space ends both. */
export function asOperand(prompt: string): string[] {
  const text = prompt.replaceAll('\0', '');
  return ['--', /^(-|[\w-]*$)/.test(text) ? ` ${text}` : text];
}

function explainFailure({ returncode, timed_out, truncated }: RunEnd, output: Output): string | undefined {
  const { result, complaints } = output;
  if (timed_out) return "Claude Code ran out of time (claude_code.timeout, or the bridge's max_timeout) and was ended.";
  if (returncode === 0 && !result?.is_error) {
    if (result) return undefined;
    if (truncated) return "The rest of Claude Code's output was over gateway.max_log_bytes.";
    return output.toAnswer().answer ? undefined : `Claude Code ended without an answer. ${complaints}`.trim();
  }
  const errors = Array.isArray(result?.errors) ? result.errors.map(stringOf).join('\n') : '';
  const cause = stringOf(result?.result) || errors || complaints.trim() || stringOf(result?.subtype);
  const lines = [
    `Claude Code failed (exit code ${returncode})${cause ? `: ${shorten(cause, 1000)}` : '.'}`,
    returncode === NOT_INSTALLED && 'Install it, or give its full path in claude_code.claude_path.',
    /no conversation found/i.test(cause) && '/new starts a new conversation.',
  ];
  return lines.filter(Boolean).join('\n');
}

/** The `claude` program, reached through a gateway and in no other way. */
export class Program {
  private readonly path: string;
  private readonly url?: string;
  private readonly remote?: GatewayClient;
  private readonly approves: boolean;
  private readonly configured: CurrentBridges;
  private readonly embedded: EmbeddedGateway;

  constructor(private readonly runtime: Runtime) {
    const { claude_code: settings, gateway } = runtime.config;
    const url = settings.bridge_url ?? gateway.url;
    const approverToken = url === gateway.url ? gateway.approver_token : undefined;
    if (url) this.remote = new GatewayClient({ url, token: settings.bridge_token ?? gateway.token, approverToken });
    this.url = url;
    this.approves = !url || approverToken !== undefined;
    this.path = url ? settings.claude_path : expandHome(settings.claude_path, runtime.env.HOME || homedir());
    this.configured = followBridges(runtime);
    this.embedded = new EmbeddedGateway(runtime, this.ownBridge());
  }

  /** Its version, or a UserError that says what is missing. */
  async check(signal: AbortSignal): Promise<string> {
    const client = await this.client();
    const request = { bridge: BRIDGE, cmd: [this.path, '--version'], timeout: CHECK_SECONDS, requester: '/cc check' };
    try {
      const decision = await decide(client, request, signal);
      if (decision?.action === 'confirm') return 'not tried, as its bridge asks before each run';
      if (decision?.action === 'deny') throw new Refused(decision.reason);
      const result = await client.execute(request, signal);
      throwIfFailed(result);
      const said = shorten(oneLine(result.stdout || result.stderr), 200);
      if (result.returncode === 0) return said || 'answers';
      throw new UserError(
        `${this.path} --version gave exit code ${result.returncode}: ${said} See claude_code.claude_path.`,
      );
    } catch (error) {
      throw this.withAdvice(error);
    }
  }

  /** Sends one prompt to the conversation that `state` names. */
  async ask(prompt: string, state: State, chat: BridgeChat<State>, turn: TakenTurn): Promise<TakenAnswer> {
    if (Buffer.byteLength(prompt) > MAX_PROMPT_BYTES) {
      const limit = plural(MAX_PROMPT_BYTES, 'byte');
      throw new UserError(`That is over the limit of ${limit} for Claude Code. Put it in a file in the project.`);
    }
    const { origin, signal, live } = turn;
    const { timeout } = this.runtime.config.claude_code;
    const output = new Output(live);
    let { sessionId } = state;
    // If the person has left or chosen another conversation meanwhile, that stands.
    const record = (change: Partial<State>): Promise<void> =>
      chat.update((now) => (now?.cwd === state.cwd && now.sessionId === sessionId ? { ...now, ...change } : now));
    // The id is stored at once, so that a first answer that is stopped or cut off can be continued.
    async function read(text: string): Promise<void> {
      output.add(text);
      if (output.sessionId === undefined || output.sessionId === sessionId) return;
      await record({ sessionId: output.sessionId });
      sessionId = output.sessionId;
    }

    const requester = `${origin.channel}:${origin.sender.id}`;
    const ended = await runThroughGateway(await this.client(), this.runtime.clock, {
      request: { bridge: BRIDGE, cmd: this.commandFor(state), cwd: state.cwd, timeout, requester },
      input: { text: prompt, asWords: asOperand(prompt) },
      approves: this.approves,
      signal,
      onOutput: async (stream, text) => (stream === 'stdout' ? read(text) : output.complain(text)),
    }).catch((error: unknown) => this.withAdvice(error));
    await read('\n');
    signal.throwIfAborted();

    const cost = output.result?.total_cost_usd;
    if (typeof cost === 'number') await record({ cost });
    const { answer, details, notices = [] } = output.toAnswer();
    const failure = ended instanceof Error ? ended.message : explainFailure(ended, output);
    if (failure === undefined) return { answer: answer ?? 'Done.', details, notices };
    // Claude Code also words its own errors as an answer.
    const isEcho = answer === output.result?.result;
    return { answer: isEcho ? undefined : answer, details, notices: [failure, ...notices], failed: true };
  }

  async close(): Promise<void> {
    this.remote?.close();
    await this.embedded.close();
  }

  private commandFor({ sessionId, model, effort }: State): string[] {
    const chosen = {
      '--resume': sessionId,
      '--permission-mode': this.runtime.config.claude_code.permission_mode,
      '--model': model,
      '--effort': effort,
    };
    return [
      ...[this.path, '-p', '--output-format', 'stream-json', '--verbose', '--include-partial-messages'],
      ...Object.entries(chosen).flatMap(([flag, value]) => (value ? [flag, value] : [])),
    ];
  }

  private async client(): Promise<GatewayClient> {
    return this.remote ?? this.embedded.client();
  }

  /** The policy of a gateway that only `/cc` has the tokens for, so nothing here is open to `host_execute`. */
  private ownBridge(): CurrentBridges {
    const usual = {
      allowed_commands: [this.path],
      allowed_cwd: ['/'],
      env_passthrough: ['CLAUDE_CONFIG_DIR', 'CLAUDE_CODE_OAUTH_TOKEN'],
    };
    const fallback = gatewaySection.parse({ bridges: { [BRIDGE]: usual } }).bridges[BRIDGE];
    const { timeout } = this.runtime.config.claude_code;
    return (): ReturnType<CurrentBridges> => {
      const bridge = this.configured()[BRIDGE] ?? fallback;
      if (!bridge) return {};
      return { [BRIDGE]: { ...bridge, allow_stdin: true, max_timeout: bridge.max_timeout ?? (timeout || undefined) } };
    };
  }

  private withAdvice(error: unknown): UserError {
    if (!(error instanceof Refused)) return new UserError(messageOf(error));
    const where = this.url ? `In the config of the gateway at ${this.url}` : 'In the config';
    const folder = "the project's folder under allowed_cwd";
    // Under allowed_commands, the assistant could run it unasked.
    const rule = `rules: [{ command: ${this.path}, action: confirm }]`;
    const needs = error.message.startsWith('cwd ') ? folder : `${rule} and ${folder}`;
    return new UserError(`The gateway refused: ${error.message}. ${where}, gateway.bridges.${BRIDGE} needs ${needs}.`);
  }
}
