import type { Agent } from '../agent/agent.ts';
import { conversationKey } from '../channels/address.ts';
import type { Channel } from '../channels/channel.ts';
import type { ChatCommand, Feature, Origin } from '../feature.ts';
import type { Store } from '../store/store.ts';
import { messageOf } from '../util/errors.ts';
import { plural } from '../util/text.ts';

/** The commands that a menu or `/help` lists. */
export function listedCommands(features: readonly Feature[]): ChatCommand[] {
  return features.flatMap((feature) => feature.commands ?? []).filter(({ name }) => name !== 'start');
}

/** `/new`, `/stop`, `/status`, `/help` and `/start`. */
export function basicCommands(
  store: Store,
  agent: Agent,
  channels: ReadonlyMap<string, Channel>,
  features: readonly Feature[],
): ChatCommand[] {
  async function help(_args: string, origin: Origin): Promise<string> {
    const usable = listedCommands(features).filter(({ guests }) => guests || origin.role === 'owner');
    const trigger = channels.get(origin.channel)?.access.trigger;
    const inGroups = trigger ? ` In a group, begin with ${trigger}, mention me or reply to me.` : '';
    const lines = usable.map(({ name, description }) => `/${name} - ${description}`);
    return [`Write to me as you would to a person.${inGroups}`, '', ...lines].join('\n');
  }

  async function status(_args: string, origin: Origin): Promise<string> {
    const conversation = conversationKey(origin);
    const threadId = await store.threads.current(conversation);
    const queue = await store.inbox.queue(conversation);
    const work =
      queue.length === 0
        ? 'empty'
        : `${plural(queue.length, 'message')}${queue.waiting ? ', waiting for approval' : ''}`;
    const lines = [...(await agent.status(origin, threadId)), `Session: ${threadId}`, `Queue: ${work}`];
    if (origin.role !== 'owner') return lines.join('\n');
    const unsent = (await store.backlog('outbox')).length;
    const reports = await Promise.all(
      features.map((feature) => feature.status?.().catch((error: unknown) => [messageOf(error)])),
    );
    return [
      ...lines,
      ...(unsent > 0 ? [`Unsent: ${plural(unsent, 'part')} in all chats`] : []),
      ...[...channels.values()].flatMap((channel) => channel.status?.() ?? []),
      ...reports.flatMap((report) => report ?? []),
    ].join('\n');
  }

  async function stop(_args: string, origin: Origin): Promise<string> {
    return (await store.turns.stop(conversationKey(origin), origin)) > 0 ? 'Stopped.' : 'Nothing is running.';
  }

  const commands: ChatCommand[] = [
    // The reset itself is part of ending this command's turn: see `resetSession`.
    {
      name: 'new',
      description: 'Start a new conversation',
      ordered: true,
      run: async () => 'Started a new conversation.',
    },
    { name: 'stop', description: 'Stop what is running', run: stop },
    { name: 'status', description: 'Model, context, queue and connections', run: status },
    { name: 'help', description: 'List the commands', run: help },
    { name: 'start', description: 'Say hello', run: async (args, origin) => `Hello! ${await help(args, origin)}` },
  ];
  return commands.map((command) => ({ ...command, guests: true }));
}
