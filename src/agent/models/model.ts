import type { AssistantMessage, ImageRef, Message } from '../../schema/formats/message.ts';
import type { ToolSpec } from '../tools/tool.ts';

/** Made by `buildRequest`, so that every provider accepts it. */
export interface ModelRequest {
  system: string;
  messages: readonly Message[];
  tools: readonly ToolSpec[];
}

export interface Usage {
  /** The provider and model that answered, as `provider/model`. */
  model: string;
  /** The whole prompt, cached part included. Estimated where the provider reports nothing. */
  inputTokens: number;
  outputTokens: number;
  cachedTokens: number;
  /** Present where that provider has a `price`. */
  cost?: number;
}

export interface CallOptions {
  signal: AbortSignal;
  /** Requests with the same key share a prefix, which helps a provider's cache. */
  cacheKey?: string;
  /** The visible answer so far, never reasoning. It starts over on a retry. */
  onText?(soFar: string): void;
  loadImage(image: ImageRef): Promise<Uint8Array | undefined>;
  /** Awaited before every attempt, with the most that it is likely to use. What it throws ends the call unchanged. */
  beforeAttempt(most: () => Usage): Promise<void>;
  /** Awaited after every attempt that may be billed, cut and cancelled ones too. */
  onUsage(usage: Usage): Promise<void>;
  /** Called when an attempt is over, however it ended. */
  afterAttempt?(): void;
}

/** One tier's provider with its retries and fallbacks. */
export interface ChatModel {
  /** `provider/model`. */
  readonly label: string;
  readonly contextWindow: number;
  /** Tokens of the window that are kept free for the answer. */
  readonly maxOutputTokens: number;
  /** Gives a message with text or tool calls. Rejects with a ModelError, or with the signal's reason. */
  generate(request: ModelRequest, options: CallOptions): Promise<AssistantMessage>;
}

export interface Models {
  /** Names of the `model_router` tiers; empty when it is off. */
  readonly tiers: readonly string[];
  /** The model of a tier, or the default one for a missing or unknown tier. */
  get(tier?: string): ChatModel;
}

export type ModelFailure =
  'auth' | 'credit' | 'not-found' | 'unreachable' | 'busy' | 'overflow' | 'image' | 'empty' | 'unreadable' | 'rejected';

/** Its message is one sentence for the user, with the real cause. */
export class ModelError extends Error {
  constructor(
    readonly kind: ModelFailure,
    message: string,
  ) {
    super(message);
  }
}
