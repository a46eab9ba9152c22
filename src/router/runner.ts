import { type AgentTurn, type Question, STOPPED } from '../agent/turn.ts';
import type { Channel, LiveReply } from '../channels/channel.ts';
import type { Origin, Reply } from '../feature.ts';
import type { Runtime } from '../runtime.ts';
import { MAX_DEATHS, type Turn } from '../store/claim.ts';
import type { Hold } from '../store/database.ts';
import type { Input } from '../store/inbox.ts';
import { LeaseLost } from '../store/lease.ts';
import type { Store } from '../store/store.ts';
import type { TurnEnd } from '../store/turns.ts';
import { backoff, SECOND } from '../util/clock.ts';
import { messageOf } from '../util/errors.ts';
import { type Redact, withoutSecretStart } from '../util/redact.ts';
import { oneLine, shorten } from '../util/text.ts';
import type { Access } from './access.ts';
import { questionMessage } from './approvals.ts';
import { detailsButton } from './details.ts';
import type { Post } from './post.ts';
import type { SessionLog } from './session-log.ts';

export interface TurnResult extends Omit<TurnEnd, 'deliveries'> {
  /** The assistant's words, as Markdown unless `verbatim`. They go in the session log too. */
  answer?: string;
  verbatim?: boolean;
  /** Conure's own words, sent after the answer. */
  notices?: readonly Reply[];
  failed?: boolean;
}

/** A claimed turn, with what every kind of turn needs. */
export interface ActiveTurn extends Omit<AgentTurn, 'takeInputs'> {
  turn: Turn;
}

export type TurnHandler<Kind extends Input['kind']> = (
  active: ActiveTurn,
  input: Extract<Input, { kind: Kind }>,
) => Promise<TurnResult | { question: Question }>;

interface RunnerParts {
  runtime: Runtime;
  store: Store;
  channels: ReadonlyMap<string, Channel>;
  access: Access;
  post: Post;
  sessionLog: SessionLog;
  handlers: { [Kind in Input['kind']]: TurnHandler<Kind> };
}

const NO_LIVE_REPLY: LiveReply = { text: () => {}, tool: () => {}, end: () => {} };

function setAside({ inputs, lease }: Turn, redact: Redact): TurnResult {
  const names = inputs.map(({ input }) =>
    input.kind === 'message' ? `"${shorten(oneLine(redact(input.text)), 80)}"` : `a ${input.kind}`,
  );
  const done = lease.checkpointed ? ' Some of it may have been done.' : '';
  const note = `I set aside ${names.join(', ')}: Conure failed ${MAX_DEATHS} times in a row while working on it.${done} The log may say why.`;
  return { notices: [note], failed: true };
}

/** Works through the lanes: claims a turn, has the handler for its kind run it, and stores how it ended. */
export class TurnRunner {
  private readonly running = new Map<string, AbortController>();
  private readonly shutdown = new AbortController();
  /** The lane of the one running turn under which the process has died again and again. */
  private suspect: string | undefined;

  constructor(private readonly parts: RunnerParts) {
    parts.store.db.onSignal((signal) => signal.kind === 'stop' && this.running.get(signal.turnId)?.abort(STOPPED));
  }

  /** The worker of a turn lane. */
  async work(lane: string, hold?: Hold): Promise<number | undefined> {
    const admitSuspect = (): boolean => {
      this.suspect ??= lane;
      return this.suspect === lane;
    };
    try {
      const turn = await this.parts.store.turns.claim(lane, admitSuspect, hold);
      return typeof turn === 'object' ? await this.hold(turn, hold?.lost) : turn;
    } finally {
      if (this.suspect === lane) this.suspect = undefined;
    }
  }

  /** Runs a claimed turn where `/stop`, a shutdown and the loss of its lane can reach it. */
  private async hold(turn: Turn, lost?: AbortSignal): Promise<number | undefined> {
    const { store, runtime, channels } = this.parts;
    const { lease } = turn;
    const channel = channels.get(turn.inputs[0].input.origin.channel);
    // Input from a channel that is off now stays for a later start.
    if (!channel || this.shutdown.signal.aborted) return void (await store.turns.release(lease));

    const controller = new AbortController();
    this.running.set(lease.turnId, controller);
    lost?.addEventListener('abort', () => controller.abort(new LeaseLost()));
    try {
      // A /stop before this moment had nobody to signal.
      if (await store.turns.isStopped(lease)) controller.abort(STOPPED);
      return await this.run(turn, channel, controller.signal);
    } catch (error) {
      if (error instanceof LeaseLost) return void runtime.log.warn(error.message, { lane: lease.lane });
      if (!this.shutdown.signal.aborted) throw error;
      return void (await store.turns.release(lease));
    } finally {
      if (this.running.get(lease.turnId) === controller) this.running.delete(lease.turnId);
    }
  }

  /** Interrupts the running turns. They go on from their last step at the next start. */
  interrupt(): void {
    this.shutdown.abort(new Error('Conure is shutting down'));
    for (const controller of this.running.values()) controller.abort(this.shutdown.signal.reason);
  }

  private async run(turn: Turn, channel: Channel, signal: AbortSignal): Promise<number | undefined> {
    const { runtime, access, handlers } = this.parts;
    const { lease, threadId, answered } = turn;
    const [{ input }] = turn.inputs;
    const startedAt = runtime.clock.now();
    const currentRole: AgentTurn['currentRole'] = () => access.roleOf(channel.name, input.origin.sender.id);
    const role = await currentRole();
    const origin = { ...input.origin, role: role ?? 'guest' };
    const shown = (input.kind === 'message' && role && channel.live?.(origin, lease.turnId)) || NO_LIVE_REPLY;
    const live: ActiveTurn['live'] = {
      text: (soFar) => shown.text(withoutSecretStart(runtime.redact(soFar), runtime.secrets)),
      tool: (name) => shown.tool(name),
    };

    let result: Awaited<ReturnType<TurnHandler<Input['kind']>>> | undefined;
    try {
      const handler = handlers[input.kind] as TurnHandler<Input['kind']>;
      const isGivenUp = turn.deaths >= MAX_DEATHS;
      if (isGivenUp) {
        runtime.log.error('An input was set aside: every attempt at it ended in an error or the death of the process', {
          lane: lease.lane,
          attempts: turn.deaths,
        });
      }
      // A task's handler sees to both cases itself, as they count towards its pause.
      if (isGivenUp && input.kind !== 'task') result = setAside(turn, runtime.redact);
      else if (!role && input.kind !== 'task') result = {};
      else result = await handler({ turn, lease, threadId, answered, origin, signal, live, currentRole }, input);
    } finally {
      shown.end(result !== undefined && 'answer' in result && result.answer !== undefined);
    }
    runtime.metrics.timeTurn(runtime.clock.now() - startedAt);
    return 'question' in result ? this.ask(turn, origin, result.question) : this.finish(turn, origin, result);
  }

  private async ask({ lease }: Turn, origin: Origin, question: Question): Promise<number> {
    const { store, post, runtime } = this.parts;
    const deliveries = await post.prepare(origin, questionMessage(question, origin));
    await store.turns.ask(lease, question.callId, runtime.config.agent.approval_timeout * SECOND, deliveries);
    // The next claim finds how long to wait, or that the turn was stopped meanwhile.
    return 0;
  }

  private async finish({ lease }: Turn, origin: Origin, result: TurnResult): Promise<number | undefined> {
    const { store, post, sessionLog, runtime } = this.parts;
    const { answer, verbatim, notices = [], failed, ...end } = result;
    const { turnId } = lease;
    const replies = [
      ...(answer === undefined ? [] : [{ text: answer, markdown: !verbatim, turnId }]),
      ...notices.map((notice) => (typeof notice === 'string' ? { text: notice } : notice)),
    ];
    const [first] = replies;
    if (first && end.details !== undefined) replies[0] = { ...first, buttons: [[detailsButton(turnId)]] };
    const deliveries = (await Promise.all(replies.map((reply) => post.prepare(origin, reply)))).flat();

    // The answer has been paid for, so it is held until the database takes it.
    for (let attempt = 1; ; attempt++) {
      try {
        const { threadId, more } = await store.turns.finish(lease, { ...end, deliveries });
        if (answer !== undefined) sessionLog.append(threadId, origin.channel, null, answer);
        runtime.metrics.count('conure_turns_total', failed ? 'failed' : 'done');
        return more ? 0 : undefined;
      } catch (error) {
        if (error instanceof LeaseLost || this.shutdown.signal.aborted) throw error;
        runtime.log.error('An answer could not be stored; trying again', { lane: lease.lane, cause: messageOf(error) });
        await runtime.clock.sleep(backoff(attempt, 200, 10 * SECOND), this.shutdown.signal);
      }
    }
  }
}
