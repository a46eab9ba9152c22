import { type Clock, SECOND } from '../../util/clock.ts';
import { UserError } from '../../util/errors.ts';
import { randomId } from '../../util/secret.ts';
import type { ExecuteResult, GatewayClient } from '../client.ts';
import { decide } from '../decide.ts';
import type { CommandRequest, OutputStream } from '../protocol.ts';

interface BridgeRun {
  request: CommandRequest & { cmd: string[]; requester: string };
  /** A person's text. It goes to standard input where the bridge allows that, and else `asWords` ends the command. */
  input: { text: string; asWords: string[] };
  /** Whether the requester's own message stands as the approval, where the policy wants one. */
  approves: boolean;
  signal: AbortSignal;
  onOutput(stream: OutputStream, text: string): Promise<void>;
}

export type RunEnd = Pick<ExecuteResult, 'returncode' | 'timed_out' | 'truncated'>;

/** How long a program has between SIGTERM and SIGKILL. */
const GRACE_MS = 2 * SECOND;
const MAX_RECONNECTS = 3;

/** The gateway's policy says no. The bridge that catches this knows which setting to name. */
export class Refused extends UserError {}

export function throwIfFailed({ error, status }: { error?: string; status?: number }): void {
  if (error !== undefined) throw status === 403 ? new Refused(error) : new UserError(error);
}

async function follow(client: GatewayClient, clock: Clock, id: string, run: BridgeRun): Promise<RunEnd> {
  let after = 0;
  for (let failures = 1; ; failures++) {
    for await (const event of client.stream(id, { after })) {
      if (event.event === 'exit') return { ...event.data, returncode: event.data.returncode ?? -1 };
      if (event.event === 'error' && (failures > MAX_RECONNECTS || run.signal.aborted))
        throw new UserError(event.data.error);
      if (event.event !== 'output') continue;
      after = event.id;
      failures = 1;
      await run.onOutput(event.data.stream, event.data.text);
    }
    await clock.sleep((failures - 1) * SECOND, run.signal);
  }
}

/** Sees a started run to its end, so that a stopped one is gone before the next turn begins. */
async function supervise(
  client: GatewayClient,
  clock: Clock,
  id: string,
  run: BridgeRun,
  stdin?: string,
): Promise<RunEnd> {
  const over = new AbortController();
  async function stop(): Promise<void> {
    await client.signal(id, 'SIGTERM');
    await clock.sleep(GRACE_MS, over.signal);
    if (!over.signal.aborted) await client.signal(id, 'SIGKILL');
  }
  if (run.signal.aborted) void stop();
  else run.signal.addEventListener('abort', stop);
  try {
    if (stdin !== undefined && !run.signal.aborted) {
      const sent = await client.stdin(id, { data: stdin, end: true });
      // A program that has ended already says why in its output.
      if (!sent.ok && sent.status !== 409) throw new UserError(sent.error);
    }
    return await follow(client, clock, id, run);
  } catch (error) {
    await client.signal(id, 'SIGKILL');
    throw error;
  } finally {
    over.abort();
    run.signal.removeEventListener('abort', stop);
  }
}

/** Runs a bridge's program under the gateway's policy, passing on its output as it comes. */
export async function runThroughGateway(client: GatewayClient, clock: Clock, run: BridgeRun): Promise<RunEnd> {
  const { input, signal } = run;
  const withWords = { ...run.request, cmd: [...run.request.cmd, ...input.asWords] };
  let request = { ...run.request, background: true };
  let decision = await decide(client, request, signal);
  if (!decision) {
    const result = await client.execute(withWords, signal);
    throwIfFailed(result);
    for (const stream of ['stdout', 'stderr'] as const) await run.onOutput(stream, result[stream]);
    return result;
  }
  if (decision.action === 'deny') throw new Refused(decision.reason);
  if (!decision.takes_input) {
    request = { ...withWords, background: true };
    decision = (await decide(client, request, signal)) ?? decision;
    if (decision.action === 'deny') {
      const fix = `Set gateway.bridges.${request.bridge}.allow_stdin: true where the gateway runs, and it is sent as input.`;
      throw new UserError(`Your message went as an argument, which the gateway refused: ${decision.reason}. ${fix}`);
    }
  }

  const { action, digest, takes_input } = decision;
  if (action === 'confirm' && run.approves && digest)
    request.approval = { digest, call_id: randomId(12), scope: 'once', approved_by: request.requester };
  signal.throwIfAborted();
  // Giving up on the answer could leave a run whose id nobody knows, so only a wait for a person is given up.
  const started = await client.start(request, action === 'confirm' && !run.approves ? signal : undefined);
  if (!started.ok) throw new UserError(started.error);
  return supervise(client, clock, started.id, run, takes_input ? input.text : undefined);
}
