import type { Agent } from '../agent/agent.ts';
import { STOPPED, type TurnState } from '../agent/turn.ts';
import type { ChatCommand, Feature, Origin, Reply, Takeover } from '../feature.ts';
import type { Runtime } from '../runtime.ts';
import type { Turns } from '../store/turns.ts';
import { messageOf, UserError } from '../util/errors.ts';
import { describeCalls } from './details.ts';
import type { Intake } from './intake.ts';
import type { ActiveTurn, TurnHandler, TurnResult } from './runner.ts';
import { bodyOf } from './user-message.ts';

const RESTARTED = 'Conure was restarted during this request, so its outcome is unknown. It was not sent again.';

/** How a finished agent turn is stored and told. */
function toResult({ outcome, messages, notes }: TurnState, origin: Origin): TurnResult {
  if (!outcome || outcome.kind === 'stopped') return { messages };
  const details = origin.role === 'owner' ? describeCalls(messages) : undefined;
  if (outcome.kind === 'answered') return { messages, details, answer: outcome.text, notices: notes };
  return { messages, details, notices: [outcome.text], failed: true };
}

async function handOver(takeover: Takeover, active: ActiveTurn, intake: Intake, turns: Turns): Promise<TurnResult> {
  const { turn, origin, threadId, signal, live } = active;
  // What has arrived since a crash is not let in, as it would share the fate of the request that was cut off.
  if (!(await turns.startCall(turn.lease, 0))) return { notices: [RESTARTED], failed: true };
  const { inputs } = await intake.take(turn, [], signal);
  if (inputs.length === 0 || signal.reason === STOPPED) return {};
  const hasImages = inputs.some(({ content }) => content?.images.length);
  const messages = inputs.map(bodyOf);
  try {
    return await takeover({ text: messages.join('\n'), messages, hasImages, origin, threadId, signal, live });
  } catch (error) {
    if (signal.reason === STOPPED) return {};
    if (signal.aborted) throw error;
    return { notices: [messageOf(error)], failed: true };
  }
}

/** Messages go to the stateful bridge that holds their conversation, or else to the agent. */
export function messageHandler(
  agent: Agent,
  features: readonly Feature[],
  intake: Intake,
  turns: Turns,
): TurnHandler<'message'> {
  return async (active) => {
    for (const feature of active.lease.checkpointed ? [] : features) {
      const takeover = await feature.takeover?.(active.origin);
      if (takeover) return handOver(takeover, active, intake, turns);
    }
    const state = await agent.run({
      ...active,
      async takeInputs(taken) {
        const { ids, inputs } = await intake.take(active.turn, taken, active.signal);
        return { ids, messages: intake.toMessages(inputs) };
      },
    });
    return state.question ? { question: state.question } : toResult(state, active.origin);
  };
}

/** Runs a command for someone who may use it. Whatever goes wrong becomes the reply. */
export async function runCommand(
  { log }: Runtime,
  command: ChatCommand,
  args: string,
  origin: Origin,
  signal: AbortSignal,
): Promise<Reply> {
  if (origin.role !== 'owner' && !command.guests) return `/${command.name} is only for owners.`;
  try {
    return await command.run(args, origin, signal);
  } catch (error) {
    if (signal.aborted) throw error;
    if (error instanceof UserError) return error.message;
    log.error('A command failed', { command: command.name, cause: messageOf(error) });
    return `/${command.name} failed: ${messageOf(error)}`;
  }
}

/** Raises the conversation's counter in the transaction that ends the turn, so in order with the messages around it. */
export async function resetSession(
  { log }: Runtime,
  features: readonly Feature[],
  threadId: string,
): Promise<TurnResult> {
  for (const feature of features) {
    await feature.threadEnded?.(threadId).catch((error: unknown) => {
      log.warn('Clearing up after a session failed', { thread: threadId, cause: messageOf(error) });
    });
  }
  return { reset: true };
}

/** For the commands that wait their turn in the lane. */
export function commandHandler(runtime: Runtime, features: readonly Feature[]): TurnHandler<'command'> {
  return async ({ origin, threadId, signal }, { name, args }) => {
    const command = features.flatMap((feature) => feature.commands ?? []).find((known) => known.name === name);
    if (!command) return {};
    try {
      const notices = [await runCommand(runtime, command, args, origin, signal)];
      return name === 'new' ? { ...(await resetSession(runtime, features, threadId)), notices } : { notices };
    } catch (error) {
      if (signal.reason === STOPPED) return {};
      throw error;
    }
  };
}
