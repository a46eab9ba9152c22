/** Where a conversation takes place: a chat, or a topic in it. */
export interface Address {
  channel: string;
  chatId: string;
  topicId?: string;
}

export interface Sender {
  id: string;
  name: string;
  /** A public name, without its `@`. It is only shown: it can change hands, so it grants nothing. */
  handle?: string;
}

/** The largest image that is taken in: 5 MB once it is base64, which every provider accepts. */
export const MAX_IMAGE_BYTES = 3_750_000;

/** A file that came with a message. It is fetched, by `ref`, only if the message is answered. */
export interface Attachment {
  kind: 'image' | 'audio' | 'document';
  ref: string;
  name?: string;
  mimeType?: string;
  size?: number;
}

/** Someone else's words that came with a message. The model sees them marked as such. */
export interface Quotation {
  kind: 'reply' | 'quote' | 'forward';
  author: string;
  /** Empty for a forward, whose text is the message's own. */
  text: string;
}

interface IncomingBase extends Address {
  /** The same for every delivery of one event, and unique within the channel: repeats are dropped by it. */
  id: string;
  isPrivate: boolean;
  /** Absent when no person can be held to it, as for an anonymous admin. Such an event is refused. */
  sender?: Sender;
}

export interface IncomingMessage extends IncomingBase {
  kind: 'message';
  /** A command reads `/name arguments`, with the bot's own name removed. */
  text: string;
  /** When it was written, in milliseconds since 1970. Default: now. */
  sentAt?: number;
  /** True when it is meant for the bot even without the trigger: a mention, a reply to it, `/command@bot`. */
  addressed?: boolean;
  attachments?: Attachment[];
  quotations?: Quotation[];
  /** One sentence on why its content cannot be taken. If the message is for the bot, the chat is told. */
  refusal?: string;
  /** Shared by the items of an album: if one is for the bot, all are. */
  albumId?: string;
  /** Set when the same send may go on in another message. The turn waits this long for it. */
  moreWithinMs?: number;
}

export interface ButtonPress extends IncomingBase {
  kind: 'button';
  data: string;
  /** Called once for every press. `settled` means that the buttons have no more use. Must not reject. */
  acknowledge(notice: string, settled: boolean): Promise<void>;
}

/** A chat got a new id, as when a group becomes a supergroup. */
export interface ChatMoved {
  kind: 'moved';
  channel: string;
  chatId: string;
  newChatId: string;
}

export type IncomingEvent = IncomingMessage | ButtonPress | ChatMoved;

export interface Button {
  label: string;
  /** At most 64 bytes. It comes back as `ButtonPress.data`. */
  data: string;
}

export interface OutgoingMessage {
  text: string;
  /** Without it, `text` is shown exactly as it is. */
  markdown?: boolean;
  /** Rows of buttons, shown under the last part. */
  buttons?: Button[][];
  /** A stored file, read with `ChannelHost.readFile`. `text` is its caption. */
  file?: { id: string; name: string };
  /** The turn whose live reply this message takes the place of. */
  turnId?: string;
}

/** What one send carries. Parts are stored as JSON until they are sent. */
export interface OutgoingPart extends OutgoingMessage {
  /** The channel's own formatting of `text`. */
  markup?: unknown;
}

/** Shows a turn's progress. Best effort: no method throws or makes the turn wait. */
export interface LiveReply {
  /** The answer so far, as Markdown. It starts over with each model call. */
  text(soFar: string): void;
  /** The name of the tool that now runs. */
  tool(name: string): void;
  /** The turn is over or waiting. `replaced` says whether a message with its `turnId` follows. */
  end(replaced: boolean): void;
}

/** Any other error from `Channel.send` is retried with backoff. */
export class DeliveryError extends Error {
  constructor(
    message: string,
    readonly next: { kind: 'drop' } | { kind: 'retry'; afterMs: number } | { kind: 'moved'; newChatId: string },
  ) {
    super(message);
  }
}

export interface ChannelHost {
  /** Resolves once the events are stored, and only then may their arrival be confirmed. If it rejects, offer all again. */
  receive(events: readonly IncomingEvent[]): Promise<void>;
  /** Resolves when the conversation has nothing left to answer or send, or waits for a person. */
  settled(address: Address): Promise<void>;
  readFile(id: string): Promise<Uint8Array>;
  /** Runs `work` while this process is the only one that holds `name`, until `stop` aborts. */
  exclusively(name: string, stop: AbortSignal, work: (held: AbortSignal) => Promise<void>): Promise<void>;
  /** Prints a line for the operator. */
  announce(line: string): void;
  /** Ends the program, as when the terminal's input is over. */
  quit(): void;
  /** The chat commands, for a menu. */
  commands: readonly { name: string; description: string }[];
}

export interface AccessRules {
  /** Sender ids. With none, the first person to send the pairing code becomes the owner. */
  owners: readonly string[];
  unknownUsers: 'pair' | 'ignore' | 'allow';
  /** The word that a group message must begin with. */
  trigger?: string;
}

/** A way to talk to Conure. A person's private chat must have their sender id as its chat id. */
export interface Channel {
  /** Letters and digits: it becomes part of thread ids and file names. */
  readonly name: string;
  readonly access: AccessRules;
  /** Resolves once the channel is receiving, or trying to. Rejects only for what waiting cannot cure. */
  start(host: ChannelHost): Promise<void>;
  /** Stops receiving. `send` must go on working, for the turns that are still finishing. */
  stop(): Promise<void>;
  /** Sends one part. Parts for one chat come one at a time, in order. */
  send(to: Address, part: OutgoingPart): Promise<void>;
  /** Cuts a message into parts that each fit one send. Default: one part. */
  split?(message: OutgoingMessage): OutgoingPart[] | Promise<OutgoingPart[]>;
  live?(to: Address, turnId: string): LiveReply;
  /** Rejects with a UserError that says why, when the file cannot be had. */
  download?(attachment: Attachment, signal: AbortSignal): Promise<Uint8Array>;
  /** A link that sends the pairing code to the bot. */
  pairingLink?(code: string): string | undefined;
  /** Lines for `/status`, naming any lasting trouble. */
  status?(): string[];
}
