import { addressOf, chatKey, conversationKey } from '../channels/address.ts';
import type { ButtonPress, Channel, ChatMoved, IncomingEvent, IncomingMessage, Sender } from '../channels/channel.ts';
import type { ChatCommand, Feature, Origin, Role } from '../feature.ts';
import type { Runtime } from '../runtime.ts';
import type { Input } from '../store/inbox.ts';
import type { Store } from '../store/store.ts';
import { messageOf, UserError } from '../util/errors.ts';
import { plural } from '../util/text.ts';
import type { Access } from './access.ts';
import { Albums } from './albums.ts';
import { runCommand } from './handlers.ts';
import type { Post } from './post.ts';
import type { SessionLog } from './session-log.ts';
import type { Strangers } from './strangers.ts';
import { isForward, parseCommand, shouldRespond } from './trigger.ts';

interface RouterParts {
  runtime: Runtime;
  store: Store;
  access: Access;
  strangers: Strangers;
  post: Post;
  sessionLog: SessionLog;
  features: readonly Feature[];
}

const MAX_MESSAGE_CHARACTERS = 1_000_000;

const keyOf = (event: IncomingMessage | ButtonPress): string => `${event.channel}:${event.id}`;

function originOf(event: IncomingMessage | ButtonPress, { id, name }: Sender, role: Role): Origin {
  return { ...addressOf(event), isPrivate: event.isPrivate, sender: { id, name }, role };
}

/** The way in: decides what is for the bot and from whom, and stores it or answers it at once. */
export class Router {
  private readonly commands: ReadonlyMap<string, ChatCommand>;
  private readonly albums: Albums;

  constructor(private readonly parts: RouterParts) {
    this.albums = new Albums(parts.runtime.clock);
    this.commands = new Map(
      parts.features.flatMap((feature) => feature.commands ?? []).map((command) => [command.name, command]),
    );
  }

  /** Chats are taken side by side, and each chat's events in order: one that fails holds back those after it. */
  async receive(channel: Channel, events: readonly IncomingEvent[]): Promise<void> {
    const handle = (event: IncomingEvent): Promise<void> => {
      if (event.kind === 'button') return this.handlePress(event);
      if (event.kind === 'moved') return this.handleMove(event);
      return this.handleMessage(channel, event);
    };
    const lastOfChat = new Map<string, Promise<void>>();
    for (const event of this.albums.complete(events, channel.access.trigger)) {
      const chatIds = event.kind === 'moved' ? [event.chatId, event.newChatId] : [event.chatId];
      const chats = chatIds.map((chatId) => chatKey({ channel: event.channel, chatId }));
      const handled = Promise.all(chats.map((chat) => lastOfChat.get(chat))).then(() => handle(event));
      for (const chat of chats) lastOfChat.set(chat, handled);
    }
    const failure = (await Promise.allSettled(lastOfChat.values())).find((outcome) => outcome.status === 'rejected');
    if (failure) throw failure.reason;
  }

  async handleMessage(channel: Channel, message: IncomingMessage): Promise<void> {
    const { runtime, store, post } = this.parts;
    let text = this.textForBot(channel, message);
    const origin = await this.identify(channel, message, text !== undefined);
    if (!origin) return;
    // The rest of an album or of a split paste has no trigger of its own.
    if (text === undefined && (await store.inbox.awaitsMore(conversationKey(origin), origin.sender.id)))
      text = message.text;
    if (text === undefined) return;

    const { attachments, quotations, refusal, moreWithinMs } = message;
    const key = keyOf(message);
    const base = { key, origin, at: message.sentAt ?? runtime.clock.now() };
    const call = isForward(message) ? undefined : parseCommand(text);
    const command = call && this.commands.get(call.name);
    if (call && command?.ordered) return this.admit({ ...base, kind: 'command', ...call });
    if (call && command) {
      if (await store.inbox.wasSeen(key)) return;
      return post.send(
        origin,
        await runCommand(runtime, command, call.args, origin, new AbortController().signal),
        key,
      );
    }
    if (call) {
      const expanded = await this.expand(call.name, call.args, origin);
      if (expanded instanceof UserError) return post.send(origin, expanded.message, key);
      // With words or a file after it, it is an ordinary message, as "/tmp is full" is.
      if (expanded === undefined && call.args === '' && !attachments?.length)
        return post.send(origin, `There is no command /${call.name}. See /help.`, key);
      text = expanded ?? text;
    }
    if (text.length > MAX_MESSAGE_CHARACTERS) {
      return post.send(
        origin,
        `That message is over the limit of ${plural(MAX_MESSAGE_CHARACTERS, 'character')}. Shorten it, or put it in a file.`,
        key,
      );
    }
    if (text === '' && !attachments?.length && refusal === undefined && !quotations?.some((quoted) => quoted.text))
      return;
    const continues = moreWithinMs !== undefined || undefined;
    return this.admit({ ...base, kind: 'message', text, attachments, quotations, refusal, continues }, moreWithinMs);
  }

  /** The text without the trigger, or undefined if the message is not for the bot. Our commands need no trigger. */
  private textForBot(channel: Channel, message: IncomingMessage): string | undefined {
    const response = shouldRespond(message, channel.access.trigger);
    if (response.respond) return response.text;
    return !isForward(message) && this.commands.has(parseCommand(message.text)?.name ?? '') ? message.text : undefined;
  }

  /** Who the message is from, if they are let in. A stranger who only talks in a group is left alone. */
  private async identify(channel: Channel, message: IncomingMessage, isForBot: boolean): Promise<Origin | undefined> {
    const { runtime, store, access, strangers } = this.parts;
    const { sender } = message;
    const key = keyOf(message);
    if (!sender) {
      if (isForBot)
        runtime.log.warn("Refused a message that is no person's", { channel: channel.name, chat: message.chatId });
      return undefined;
    }
    let role = await access.roleOf(channel.name, sender.id);
    if (role !== 'owner' && isForBot) {
      if ((await store.inbox.wasSeen(key)) || (await strangers.pair(channel, message, sender, key))) return undefined;
      role ??= await strangers.meet(channel, message, sender, key);
    }
    return role && originOf(message, sender, role);
  }

  /** What a command that is not ours stands for, if anything. */
  private async expand(name: string, args: string, origin: Origin): Promise<string | UserError | undefined> {
    try {
      for (const feature of this.parts.features) {
        const text = await feature.expandCommand?.(name, args, origin);
        if (text !== undefined) return text;
      }
    } catch (error) {
      if (error instanceof UserError) return error;
      throw error;
    }
    return undefined;
  }

  private async admit(input: Input, holdMs?: number): Promise<void> {
    const { runtime, store, post } = this.parts;
    const limit = runtime.config.agent.max_queued_messages;
    const admission = await store.inbox.admit(input, { limit, holdMs });
    if (admission.kind !== 'full') return;
    const conversation = conversationKey(input.origin);
    runtime.log.warn('Refused a message because its queue is full', { conversation });
    const notice = `I have ${plural(limit, 'message')} to answer here and take no more until I catch up. Send the rest again then, or use /stop.`;
    await post.send(input.origin, notice, `full ${conversation} ${admission.oldestAt}`);
  }

  private async handlePress(press: ButtonPress): Promise<void> {
    const { runtime, store, access, post, features } = this.parts;
    const { sender, data } = press;
    if (!sender || (await access.roleOf(press.channel, sender.id)) !== 'owner') {
      runtime.log.warn('Refused a button press from someone who is no owner', {
        channel: press.channel,
        user: sender?.id,
      });
      return void press.acknowledge('Only an owner can use this button.', false);
    }
    if (await store.inbox.wasSeen(keyOf(press))) return void press.acknowledge('', false);
    const action = features.flatMap((feature) => feature.buttons ?? []).find(({ name }) => data.startsWith(`${name}:`));
    if (!action) return void press.acknowledge('This button no longer works.', true);
    const origin = originOf(press, sender, 'owner');
    try {
      const { notice, reply, settled = false } = await action.run(data.slice(action.name.length + 1), origin);
      if (reply !== undefined) await post.send(origin, reply, keyOf(press));
      void press.acknowledge(runtime.redact(notice), settled);
    } catch (error) {
      // If the database is at fault this throws too, and the press is offered again. Nothing else may block the chat.
      await store.outbox.add([], keyOf(press));
      if (!(error instanceof UserError))
        runtime.log.error('A button failed', { button: action.name, cause: messageOf(error) });
      void press.acknowledge(runtime.redact(messageOf(error)), false);
    }
  }

  private async handleMove(move: ChatMoved): Promise<void> {
    await this.parts.store.moveChat(move, move.newChatId);
    this.parts.sessionLog.moveChat(move, move.newChatId);
  }
}
