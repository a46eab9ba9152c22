import { z } from 'zod';
import { conversationKey, parseThreadId } from '../../channels/address.ts';
import {
  type ButtonAction,
  type Feature,
  isOwnersPrivateChat,
  type Origin,
  type Reply,
  type TakenAnswer,
  type TakenTurn,
  type Takeover,
} from '../../feature.ts';
import type { Runtime } from '../../runtime.ts';
import type { Settings } from '../../store/settings.ts';
import { messageOf, UserError } from '../../util/errors.ts';
import { oneAtATime } from '../../util/serial.ts';

/** One conversation, as a bridge sees it. The bridge holds the conversation for as long as there is a state. */
export interface BridgeChat<State> {
  read(): Promise<State | undefined>;
  /** A button may be pressed while a turn runs, so a change is given the state as it is by then. */
  update(change: (state: State | undefined) => State | undefined): Promise<void>;
}

/** A program that answers a conversation in place of the agent. Only owners reach it, and only in private chats. */
interface StatefulBridge<State> {
  /** Its state is kept under `name:conversation`. */
  name: string;
  /** What people call it. */
  title: string;
  /** `/command exit` leaves. Its buttons' data is `command:value`, and the value `exit` leaves too. */
  command: string;
  state: z.ZodType<State>;
  /** Says in a few words that its program answers, or throws why it does not. */
  check(signal: AbortSignal): Promise<string>;
  open(args: string, chat: BridgeChat<State>): Promise<Reply>;
  press(value: string, chat: BridgeChat<State>): Promise<Reply>;
  answer(turn: TakenTurn, chat: BridgeChat<State>): Promise<TakenAnswer>;
  /** The state after `/new`. */
  renew(state: State): State;
  /** The state of a conversation for which none was ever stored. */
  inherit?(conversation: string): Promise<State | undefined>;
  close?(): Promise<void>;
}

export function bridgeFeature<State>({ log }: Runtime, settings: Settings, bridge: StatefulBridge<State>): Feature {
  const { name, title, command } = bridge;
  // A record with no state marks that the person has left, so that nothing is inherited again.
  const record = z.object({ state: bridge.state.optional().catch(undefined) });
  const closing = new AbortController();
  const inOrder = oneAtATime();
  let checking: Promise<void> | undefined;
  let health = 'being checked';

  function chatAt(conversation: string): BridgeChat<State> {
    const key = `${name}:${conversation}`;
    async function read(): Promise<State | undefined> {
      const stored = await settings.get(key, record);
      return stored ? stored.state : bridge.inherit?.(conversation);
    }
    return {
      read,
      update(change): Promise<void> {
        return inOrder(async () => {
          const before = await read();
          const state = change(before);
          if (state !== before) await settings.set(key, { state });
        });
      },
    };
  }

  function chatOf(origin: Origin): BridgeChat<State> {
    if (!isOwnersPrivateChat(origin)) throw new UserError(`/${command} works only in your private chat with me.`);
    return chatAt(conversationKey(origin));
  }

  async function leave(chat: BridgeChat<State>): Promise<string> {
    if ((await chat.read()) === undefined) return `You are not in ${title}. /${command} opens it.`;
    await chat.update(() => undefined);
    return `Left ${title}. Your messages go to the assistant again.`;
  }

  async function check(): Promise<void> {
    try {
      health = await bridge.check(closing.signal);
    } catch (error) {
      health = `failed its check at the start: ${messageOf(error)}`;
      if (!closing.signal.aborted) log.warn(`${title} does not answer`, { cause: messageOf(error) });
    }
  }

  const buttons: ButtonAction = {
    name: command,
    async run(value, origin) {
      const chat = chatOf(origin);
      return { notice: '', settled: true, reply: await (value === 'exit' ? leave(chat) : bridge.press(value, chat)) };
    },
  };

  return {
    commands: [
      {
        name: command,
        description: `Talk to ${title}; /${command} exit leaves`,
        // Messages that were sent before it must go where they were meant to.
        ordered: true,
        run: async (args, origin) =>
          args.toLowerCase() === 'exit' ? leave(chatOf(origin)) : bridge.open(args, chatOf(origin)),
      },
    ],
    buttons: [buttons],
    async takeover(origin): Promise<Takeover | undefined> {
      if (!isOwnersPrivateChat(origin)) return undefined;
      const chat = chatOf(origin);
      return (await chat.read()) === undefined ? undefined : (turn) => bridge.answer(turn, chat);
    },
    async start(): Promise<void> {
      checking = check();
    },
    status: async () => [`${title}: ${health}`],
    threadEnded: (threadId) =>
      chatAt(parseThreadId(threadId).conversation).update((state) =>
        state === undefined ? state : bridge.renew(state),
      ),
    async close(): Promise<void> {
      closing.abort();
      await checking;
      await bridge.close?.();
    },
  };
}
