import type { Address, OutgoingMessage } from '../channels/channel.ts';
import type { ButtonAction, Feature } from '../feature.ts';
import type { Runtime } from '../runtime.ts';
import { backoff, SECOND } from '../util/clock.ts';
import { messageOf, UserError } from '../util/errors.ts';
import { GatewayClient } from './client.ts';
import { MAX_SHOWN_LENGTH, type PendingApproval } from './protocol.ts';

interface RelayParts {
  url: string;
  ownersChats(): Promise<Address[]>;
  /** A second message with the same `once` is dropped. */
  send(to: Address[], message: OutgoingMessage, once: string): Promise<void>;
  /** Markdown that shows all of a request. */
  describe(request: { subject: string; folder?: string; reason: string }): string;
}

const CHOICES = [
  { choice: 'once', label: 'Approve', notice: 'Approved.' },
  { choice: 'always', label: 'Always', notice: 'Approved for good.' },
  { choice: 'deny', label: 'Deny', notice: 'Denied.' },
] as const;

/** Asks the owners about other clients' requests that wait at a separate gateway. */
export function createRelay({ config, clock, log }: Runtime, parts: RelayParts): Feature {
  const { token, approver_token: approverToken } = config.gateway;
  const client = new GatewayClient({ url: parts.url, token, approverToken });
  const stop = new AbortController();
  let watching: Promise<void> | undefined;

  async function show(request: PendingApproval): Promise<void> {
    const { id, bridge, command, change, cwd, reason, requester, once_only } = request;
    const refuse = async (why: string): Promise<void> =>
      void (await client.answer(id, { approve: false, by: `the bot (${why})` }));
    const owners = await parts.ownersChats();
    if (owners.length === 0) return refuse('it has no owner to ask yet');
    if (command.length > MAX_SHOWN_LENGTH) return refuse('the command is too long to show in a chat');
    const shown = parts.describe({
      subject: change ? `${command}\n${change}` : command,
      folder: cwd,
      reason: `${reason}; sent to bridge '${bridge}' by ${requester}`,
    });
    const buttons = CHOICES.filter(({ choice }) => choice !== 'always' || !once_only).map(({ choice, label }) => ({
      label,
      data: `relay:${choice}:${id}`,
    }));
    const text = `Another client of the gateway needs your approval:\n${shown}`;
    await parts.send(owners, { text, markdown: true, buttons: [buttons] }, `relay:${id}`);
  }

  async function watch(): Promise<void> {
    let failures = 0;
    let shown = new Set<string>();
    while (!stop.signal.aborted) {
      try {
        for await (const { event, data } of client.watchApprovals(stop.signal)) {
          if (event === 'error') throw new Error(data.error);
          if (failures > 0) log.info("Watching the gateway's approvals again");
          failures = 0;
          for (const request of data) if (!shown.has(request.id)) await show(request);
          shown = new Set(data.map(({ id }) => id));
        }
      } catch (error) {
        if (failures === 0 && !stop.signal.aborted)
          log.warn("The gateway's approvals cannot be watched; trying again", { error: messageOf(error) });
      }
      await clock.sleep(backoff(++failures, 250, 10 * SECOND), stop.signal);
    }
  }

  const answer: ButtonAction['run'] = async (value, { channel, sender }) => {
    const [choice, id = ''] = value.split(':');
    const chosen = CHOICES.find((known) => known.choice === choice);
    if (!chosen) return { notice: 'That is no answer that I know.' };
    const by = `${channel}:${sender.id}`;
    const reply = await client.answer(id, { approve: choice !== 'deny', always: choice === 'always', by });
    if (!reply.ok && reply.status !== 404) throw new UserError(reply.error);
    return { notice: reply.ok ? chosen.notice : 'This request no longer waits.', settled: true };
  };

  return {
    buttons: [{ name: 'relay', run: answer }],
    async start(): Promise<void> {
      watching = watch();
    },
    async close(): Promise<void> {
      stop.abort();
      await watching;
      client.close();
    },
  };
}
