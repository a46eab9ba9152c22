import type { AssistantMessage, ImageRef, Message } from '../../schema/formats/message.ts';
import type { ToolSpec } from '../tools/tool.ts';
import type { Endpoint } from './providers.ts';
import type { Transport } from './transport.ts';

/** Parameters that a server may refuse and that a call can do without. */
export const OPTIONAL_PARAMETERS = [
  'temperature',
  'stream_options',
  'prompt_cache_key',
  'reasoning_effort',
  'max_tokens',
] as const;
/** `repeated_roles` stands for two messages running from one side, which some chat templates refuse. */
export type OptionalParameter = (typeof OPTIONAL_PARAMETERS)[number] | 'repeated_roles';

export interface DraftCall {
  id?: string;
  name: string;
  /** JSON text as it came, or a value where the provider has parsed it. */
  args: unknown;
}

export interface Counts {
  /** The whole prompt, with what was read from and written to the cache. */
  input: number;
  output: number;
  cached: number;
  cacheWritten?: number;
}

/** A reply as far as it has come, so that a cut one can still be billed. */
export interface Draft {
  text: string;
  calls: DraftCall[];
  /** Absent until the provider says that the reply is complete. */
  finish?: 'stop' | 'length' | 'filtered';
  counts?: Counts;
  /** What the provider wants back beside this message for the rest of the turn, as plain JSON. */
  reasoning?: unknown;
}

export interface Image {
  mimeType: ImageRef['mimeType'];
  base64: string;
}

/** One attempt, as a client sees it. */
export interface Call {
  endpoint: Endpoint;
  system: string;
  messages: readonly Message[];
  tools: readonly ToolSpec[];
  cacheKey?: string;
  /** Absent where it is not set, or the model refuses it. */
  temperature?: number;
  refused: ReadonlySet<OptionalParameter>;
  imagesOf(message: Message): Image[];
  /** The `reasoning` of the draft that this message came from, while it is still valid. */
  reasoningOf(message: AssistantMessage): unknown;
  transport: Transport;
  draft: Draft;
  addText(text: string): void;
}

/** Speaks one wire format: sends the call and fills in its draft from the stream. It never retries. */
export type Client = (call: Call) => Promise<void>;

export const dataUrl = ({ mimeType, base64 }: Image): string => `data:${mimeType};base64,${base64}`;

/** The longest answer to ask for, where the owner set one. */
export const answerLimit = ({ config, maxOutputTokens }: Endpoint): number | undefined =>
  config.max_tokens && maxOutputTokens;

/** What Gemini takes in place of its signature, on a call that it did not make or whose signature has lapsed. */
export const FOREIGN_SIGNATURE = 'skip_thought_signature_validator';

/** Said first where a history begins with the assistant, for providers that want the user to open. */
export const OPENING = '(start of the conversation)';

/** A local server may need no key. */
export function bearer({ apiKey }: Endpoint): Record<string, string> {
  return apiKey ? { authorization: `Bearer ${apiKey}` } : {};
}
