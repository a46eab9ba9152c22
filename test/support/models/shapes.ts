import type { IncomingHttpHeaders } from 'node:http';

// biome-ignore lint/suspicious/noExplicitAny: a stand-in reads whatever JSON it is sent
export type Json = any;

export interface SeenMessage {
  role: 'user' | 'assistant' | 'tool';
  text: string;
  images: { mimeType?: string; base64: string }[];
  toolCalls: { id?: string; name: string; args: Json }[];
  callId?: string;
}

/** A request in one shape, whichever wire format it came in. */
export interface SeenRequest {
  wire: string;
  model: string;
  system: string;
  messages: SeenMessage[];
  /** The last message. */
  last: SeenMessage;
  tools: { name: string; description: string; parameters: Json }[];
  raw: Json;
  headers: IncomingHttpHeaders;
  bytes: number;
  /** What the stand-in counts: four bytes a token, and 1,000 for an image. */
  tokens: number;
  /** Whether the client hung up before the answer ended. */
  aborted: boolean;
}

export interface Reply {
  /** A list is streamed piece by piece as given. */
  text?: string | string[];
  /** `args` as a string is sent as it is, where the format allows broken JSON. */
  calls?: { name: string; args?: Json; id?: string }[];
  /** Sent in the provider's own field for reasoning, signed where it signs. */
  reasoning?: string;
  finish?: 'stop' | 'length' | 'filtered';
  /** `null` reports none. */
  usage?: { input?: number; output?: number; cached?: number } | null;
  /** Stops before the closing events: by dropping the connection, ending it cleanly, going silent, or an error event. */
  cut?: true | 'end' | 'stall' | 'error';
  /** The closing events wait for this. */
  hold?: Promise<unknown>;
  /** An HTTP failure. `error` is a message or the provider's error object; `body` replaces the whole body. */
  status?: number;
  error?: string | object;
  body?: string;
  headers?: Record<string, string>;
}

export type Answer = (request: SeenRequest) => string | Reply | Promise<string | Reply>;

export interface ModelServerOptions {
  /** Tokens past which a request is refused as the provider would. */
  window?: number;
  /** The only key that is accepted. Default: any. */
  key?: string;
  /** False keeps no requests, for long runs. */
  record?: boolean;
}

/** A reply with its defaults filled in. */
export interface Script {
  pieces: string[];
  calls: { id: string; name: string; args: Json; json: string }[];
  reasoning?: string;
  finish: 'stop' | 'length' | 'filtered';
  usage?: { input: number; output: number; cached: number };
}

export interface WireFormat {
  name: string;
  path: RegExp;
  contentType: string;
  /** Throws `Refused` where the real provider answers 400. */
  read(body: Json, url: string): Pick<SeenRequest, 'system' | 'messages' | 'tools'>;
  /** The events that carry the reply, and those that close it. */
  write(script: Script, request: SeenRequest): { content: string[]; closing: string[] };
  error(status: number, fields: object): object;
  errorEvent: string;
  overflow(tokens: number, window: number): object;
}

export class Refused extends Error {}

export function check(condition: unknown, message: string): asserts condition {
  if (!condition) throw new Refused(message);
}

export const seen = (role: SeenMessage['role'], text: string, more: Partial<SeenMessage> = {}): SeenMessage => ({
  role,
  text,
  images: [],
  toolCalls: [],
  ...more,
});

export const sse = (data: object, event?: string) =>
  `${event ? `event: ${event}\n` : ''}data: ${JSON.stringify(data)}\n\n`;

/** `text` in up to three pieces. */
export function thirds(text: string) {
  const size = Math.ceil(text.length / 3);
  return [0, 1, 2].map((part) => text.slice(part * size, (part + 1) * size)).filter(Boolean);
}

export function fromDataUrl(url: string) {
  const [, mimeType, base64] = /^data:(image\/\w+);base64,(.+)$/.exec(url) ?? [];
  check(base64, 'Invalid image URL');
  return { mimeType, base64 };
}

/** Each call must be answered, once, before anything else is said. */
export function checkPairs(messages: SeenMessage[], unanswered: string, unexpected: string) {
  const open = new Set<string | undefined>();
  const used = new Set<string | undefined>();
  for (const message of messages) {
    if (message.role === 'tool') check(open.delete(message.callId), unexpected);
    else check(open.size === 0, unanswered);
    for (const { id } of message.toolCalls) {
      check(!used.has(id), 'tool call ids must be unique');
      used.add(id);
      open.add(id);
    }
  }
  check(open.size === 0, unanswered);
}

export function checkTools(tools: SeenRequest['tools']) {
  for (const { name, parameters } of tools) {
    check(/^[\w-]{1,64}$/.test(name), 'tools: the name does not match the pattern');
    const alternatives = parameters.oneOf ?? parameters.anyOf ?? parameters.allOf;
    check(parameters.type === 'object' && !alternatives, 'tools: the schema must be an object at the top level');
  }
  check(new Set(tools.map(({ name }) => name)).size === tools.length, 'tools: names must be unique');
  return tools;
}

/** An event that carries its type both as its name and in its data. */
export const event = (type: string, fields: object = {}) => sse({ type, ...fields }, type);
