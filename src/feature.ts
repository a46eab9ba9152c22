import type { Tool } from './agent/tools/tool.ts';
import type { Address, LiveReply, OutgoingMessage, Sender } from './channels/channel.ts';

export type Role = 'owner' | 'guest';

/** Who a turn, command or press is for, and where it came from. */
export interface Origin extends Address {
  isPrivate: boolean;
  sender: Sender;
  role: Role;
  /** Set in a scheduled run. */
  taskId?: string;
}

/** Memory and other chats' history are given only here. */
export function isOwnersPrivateChat(origin: Origin): boolean {
  return origin.role === 'owner' && origin.isPrivate;
}

/** A string is sent as plain text. */
export type Reply = string | OutgoingMessage;

export interface ChatCommand {
  /** Without the slash: 1 to 32 of `a-z0-9_`. */
  name: string;
  description: string;
  /** Whether guests may use it too. Default: owners only. */
  guests?: boolean;
  /** Whether it takes its place in the lane, after earlier messages. Default: it runs at once, and must be quick. */
  ordered?: boolean;
  /** A UserError's message becomes the reply. After a crash it may be run again. */
  run(args: string, origin: Origin, signal: AbortSignal): Promise<Reply>;
}

/** Answers presses of buttons whose data is `name:value`. Only owners' presses get here. */
export interface ButtonAction {
  name: string;
  run(value: string, origin: Origin): Promise<{ notice: string; reply?: Reply; settled?: boolean }>;
}

export interface TakenTurn {
  /** What the person wrote or said, with no time or name before it. */
  text: string;
  /** The same, message by message: those that arrive while a turn runs are taken together. */
  messages: readonly string[];
  hasImages: boolean;
  origin: Origin;
  threadId: string;
  /** Aborts at `/stop` and at shutdown. */
  signal: AbortSignal;
  live: Pick<LiveReply, 'text' | 'tool'>;
}

export interface TakenAnswer {
  /** Markdown. */
  answer?: string;
  /** Markdown for a Details button. */
  details?: string;
  /** The bridge's own words, sent after the answer. */
  notices?: readonly Reply[];
  failed?: boolean;
}

/**
 * Answers a conversation's messages in place of the agent.
 * A UserError's message becomes the reply. A turn that was started before a crash is not started again.
 */
export type Takeover = (turn: TakenTurn) => Promise<TakenAnswer>;

/** What a part of Conure adds to the assistant. `app.ts` makes the features and hands them to the router and agent. */
export interface Feature {
  /** Asked before each model call, so it must be cheap, and give the same objects while nothing has changed. */
  tools?(origin: Origin): readonly Tool[];
  /** A section of the system prompt. It must stay byte-identical while no file or setting changes. */
  prompt?(origin: Origin): string | Promise<string>;
  commands?: readonly ChatCommand[];
  buttons?: readonly ButtonAction[];
  /** Turns `/name args`, where no command has that name, into a message for the agent. */
  expandCommand?(name: string, args: string, origin: Origin): Promise<string | undefined>;
  /** Asked as each turn starts. A stateful bridge gives its way of answering while the conversation is its own. */
  takeover?(origin: Origin): Promise<Takeover | undefined>;
  /** Awaited before each turn, so that tools which are still being set up at the start are not missed. */
  ready?(signal: AbortSignal): Promise<void>;
  /** Called once the channels are up. */
  start?(): Promise<void>;
  /** Lines for `/status`, within about a second. */
  status?(): Promise<string[]>;
  /** Told when `/new` has ended a thread. */
  threadEnded?(threadId: string): Promise<void>;
  close?(): Promise<void>;
}
