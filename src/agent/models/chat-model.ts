import type { Runtime } from '../../runtime.ts';
import type { AssistantMessage } from '../../schema/formats/message.ts';
import { backoff, MINUTE, SECOND } from '../../util/clock.ts';
import { attempt, type Connection, type Outcome } from './attempt.ts';
import type { Failure } from './failure.ts';
import { imageRefs } from './images.ts';
import { type CallOptions, type ChatModel, ModelError, type ModelRequest } from './model.ts';
import type { Endpoint } from './providers.ts';

/** A longer wait is no use to someone in a chat: the next provider is tried, or they are told. */
const LONGEST_WAIT = MINUTE;
/** For this long after it failed, an endpoint with a fallback behind it gets one attempt and no retries. */
const DISTRUST = 5 * MINUTE;
const REMEMBERED_IMAGES = 500;

const NUDGE = { role: 'user', text: '(Your reply was empty. Go on, or tell the user the outcome.)' } as const;

/**
 * Stops sending the images that may have caused a refusal: first those of earlier turns, then the new ones.
 * Gives whether they were earlier ones, without which the call is worth making again.
 */
function blameImages({ refusedImages }: Connection, { messages }: ModelRequest): boolean {
  const answered = messages.findLastIndex((message) => message.role === 'assistant' && !message.toolCalls?.length);
  const earlier = imageRefs(messages.slice(0, answered + 1)).filter(({ id }) => !refusedImages.has(id));
  for (const { id } of earlier.length > 0 ? earlier : imageRefs(messages)) refusedImages.add(id);
  for (const id of refusedImages) if (refusedImages.size > REMEMBERED_IMAGES) refusedImages.delete(id);
  return earlier.length > 0;
}

/** The only retry layer. */
async function persist(
  runtime: Runtime,
  connection: Connection,
  given: ModelRequest,
  options: CallOptions,
  maxRetries: number,
): Promise<Outcome> {
  const { endpoint, refusedParameters } = connection;
  let request = given;
  let withReasoning = true;
  let retries = 0;
  let retriedOnce = false;
  for (;;) {
    const outcome = await attempt(runtime, connection, request, { ...options, withReasoning }).finally(
      options.afterAttempt,
    );
    if (outcome.ok) return outcome;
    const { kind, reason, retry, waitMs, without } = outcome.failure;
    runtime.log.warn('A model call failed', { model: endpoint.label, kind, reason });

    // Each of these takes something out of the request for good, so they cannot go round for ever.
    if (kind === 'image' && blameImages(connection, request)) continue;
    if (without === 'reasoning' && withReasoning) {
      withReasoning = false;
      continue;
    }
    if (without && without !== 'reasoning' && !refusedParameters.has(without)) {
      refusedParameters.add(without);
      continue;
    }

    if (!retry || ++retries > maxRetries || (retry === 'once' && retriedOnce)) return outcome;
    retriedOnce ||= retry === 'once';
    if (waitMs !== undefined && waitMs > LONGEST_WAIT) {
      const wait = `${reason} and asks for a wait of ${Math.ceil(waitMs / MINUTE)} minutes`;
      return { ok: false, failure: { kind, reason: wait } };
    }
    if (kind === 'empty' && request.messages.at(-1)?.role === 'tool') {
      request = { ...request, messages: [...request.messages, NUDGE] };
    }
    // The jitter keeps chats that failed together from coming back together.
    const pause = waitMs ?? backoff(retries, SECOND, 30 * SECOND) * (1 - Math.random() / 4);
    if (retry === 'wait') await runtime.clock.sleep(pause, options.signal);
    options.signal.throwIfAborted();
  }
}

/** A model that tries `main`, then each of `fallbacks`. */
export function createChatModel(runtime: Runtime, main: Endpoint, fallbacks: readonly Endpoint[]): ChatModel {
  const connections = [main, ...fallbacks].map(
    (endpoint): Connection => ({ endpoint, refusedParameters: new Set(), refusedImages: new Set() }),
  );
  const distrustedUntil = new Map<Connection, number>();

  async function generate(request: ModelRequest, options: CallOptions): Promise<AssistantMessage> {
    const failures: Failure[] = [];
    for (const connection of connections) {
      options.signal.throwIfAborted();
      const hurried = connection !== connections.at(-1) && runtime.clock.now() < (distrustedUntil.get(connection) ?? 0);
      const maxRetries = hurried ? 0 : connection.endpoint.config.max_retries;
      const outcome = await persist(runtime, connection, request, options, maxRetries);
      if (outcome.ok) {
        distrustedUntil.delete(connection);
        return outcome.message;
      }
      failures.push(outcome.failure);
      // The caller cures this by compacting; a fallback would only put that off, at its own price.
      if (failures[0]?.kind === 'overflow') break;
      if (outcome.failure.retry) distrustedUntil.set(connection, runtime.clock.now() + DISTRUST);
    }
    const [first, ...others] = failures as [Failure, ...Failure[]];
    const last = others.at(-1);
    const curable = others.find(({ kind }) => kind === 'overflow' || kind === 'image');
    const sentence = `${first.reason}${last ? `; the fallback failed too: ${last.reason}` : ''}.`;
    throw new ModelError((curable ?? first).kind, runtime.redact(sentence));
  }

  return { label: main.label, contextWindow: main.contextWindow, maxOutputTokens: main.maxOutputTokens, generate };
}
