import type { Runtime } from '../../runtime.ts';
import type { AssistantMessage } from '../../schema/formats/message.ts';
import { HOUR, SECOND } from '../../util/clock.ts';
import { estimateTokens, requestTokens } from '../history/tokens.ts';
import type { Call, Client, Counts, Draft, OptionalParameter } from './client.ts';
import { asText, soundCounts } from './draft.ts';
import { type Failure, judgeRefusal, judgeStreamError, unreachable, unreadable } from './failure.ts';
import { loadImages } from './images.ts';
import type { CallOptions, ModelRequest, Usage } from './model.ts';
import type { Endpoint, Wire } from './providers.ts';
import { beginsInReasoning } from './reasoning-tags.ts';
import { checkReplays } from './replay.ts';
import { cleanReply, visibleSoFar } from './reply.ts';
import { portableTool } from './tool-schema.ts';
import { Transport } from './transport.ts';

const CLIENTS: Readonly<Record<Wire, () => Promise<{ send: Client }>>> = {
  chat: () => import('./clients/openai-chat.ts'),
  responses: () => import('./clients/openai-responses.ts'),
  anthropic: () => import('./clients/anthropic.ts'),
  gemini: () => import('./clients/gemini.ts'),
  ollama: () => import('./clients/ollama.ts'),
};

/** Models known to refuse a temperature. Any other says so once, and is then sent none. */
const FIXED_TEMPERATURE = /claude-(opus-4[-.][7-9]|[a-z]+-[5-9])|(^|\/)(gpt-[5-9]|o\d)/;

/** Models whose chat template opens the reasoning tag. The first reply shows whether the server takes it out. */
const UNTAGGED_REASONING = /deepseek-r1|qwq|thinking/i;

/** Pings keep a stream from counting as stalled, but not for ever. */
const LONGEST_REPLY = HOUR;

/** An endpoint, with what its answers have taught since the start. */
export interface Connection {
  readonly endpoint: Endpoint;
  readonly refusedParameters: Set<OptionalParameter>;
  readonly refusedImages: Set<string>;
  client?: Client;
  warnedOfWindow?: boolean;
  /** Whether its last reply began inside reasoning, with no opening tag to show it. */
  beginsInReasoning?: boolean;
}

export type Outcome = { ok: true; message: AssistantMessage } | { ok: false; failure: Failure };

function usageOf({ label, config: { price } }: Endpoint, { input, output, cached, cacheWritten = 0 }: Counts): Usage {
  const usage = { model: label, inputTokens: input, outputTokens: output, cachedTokens: cached };
  if (!price) return usage;
  // Writing to the cache costs a quarter more than plain input.
  const prompt = (input - cached + cacheWritten / 4) * price.input + cached * (price.cached ?? price.input);
  return { ...usage, cost: (prompt + output * price.output) / 1_000_000 };
}

/** The provider's counts, with estimates for those that it never sent. */
function countsOf(draft: Draft, request: ModelRequest): Counts {
  const { counts, finish, text, calls } = draft;
  if (counts?.input && counts.output && finish) return counts;
  const written = estimateTokens(calls.length > 0 ? text + JSON.stringify(calls) : text);
  const input = counts?.input || requestTokens(request);
  return { cached: 0, ...counts, input, output: Math.max(counts?.output ?? 0, written) };
}

/** A local server with a smaller window than it was asked for cuts the prompt silently; only its counts show it. */
function realWindow({ counts, finish }: Draft, request: ModelRequest, { contextWindow }: Endpoint): number | undefined {
  if (!counts) return undefined;
  const sizes = [2048, 4096, 8192, 16_384, 32_768].filter((size) => size < contextWindow);
  const full = sizes.find((size) =>
    [counts.input, counts.input + counts.output].some((n) => n <= size && n > size - 8),
  );
  return full && (finish === 'length' || requestTokens(request) > full * 1.5) ? full : undefined;
}

function judgeEmpty({ label }: Endpoint, { finish }: Draft, mismatch: string | undefined): Failure {
  if (mismatch) return { kind: 'empty', reason: mismatch };
  if (finish === 'filtered') return { kind: 'rejected', reason: `${label} declined to answer, by its content rules` };
  if (finish === 'stop') return { kind: 'empty', reason: `${label} gave an empty answer`, retry: 'once' };
  return { kind: 'empty', reason: `${label} reached its length limit before it had an answer, so raise max_tokens` };
}

/** One request to one endpoint. Rejects only with the signal's reason or with what the caller's hooks throw. */
export async function attempt(
  runtime: Runtime,
  connection: Connection,
  given: ModelRequest,
  options: CallOptions & { withReasoning: boolean },
): Promise<Outcome> {
  const { endpoint, refusedParameters: refused } = connection;
  connection.client ??= (await CLIENTS[endpoint.wire]()).send;
  const { messages, images } = await loadImages(given.messages, options.loadImage, connection.refusedImages);
  const request = { ...given, messages };
  const replays = checkReplays(endpoint, request, options.withReasoning);
  await options.beforeAttempt(() =>
    usageOf(endpoint, { input: requestTokens(request), output: endpoint.maxOutputTokens, cached: 0 }),
  );
  options.signal.throwIfAborted();

  const abort = (): void => transport.close();
  const stallTimer = setTimeout(abort, endpoint.config.timeout * SECOND);
  const lastCall = runtime.clock.now() + LONGEST_REPLY;
  const transport = new Transport(() => (runtime.clock.now() < lastCall ? stallTimer.refresh() : abort()));
  options.signal.addEventListener('abort', abort);
  const draft: Draft = { text: '', calls: [] };
  let shown = '';
  const show = (text: string): void => {
    if (text !== shown) options.onText?.(text);
    shown = text;
  };
  const stillReasoning = (): boolean =>
    (connection.beginsInReasoning ?? UNTAGGED_REASONING.test(endpoint.model)) && !draft.text.includes('</think>');
  let scanned = 0;
  const fixedTemperature = refused.has('temperature') || FIXED_TEMPERATURE.test(endpoint.model);
  const call: Call = {
    ...request,
    tools: request.tools.map(portableTool),
    endpoint,
    refused,
    transport,
    draft,
    cacheKey: options.cacheKey,
    temperature: fixedTemperature ? undefined : endpoint.config.temperature,
    imagesOf: (message) => (message.role === 'user' && message.images?.flatMap(({ id }) => images.get(id) ?? [])) || [],
    reasoningOf: (message) => replays.valid.get(message),
    addText: (text) => {
      draft.text += asText(text);
      // Each look reads the whole text, so a long one is looked at in steps that grow with it.
      if (!options.onText || draft.text.length < scanned * 1.005 || stillReasoning()) return;
      scanned = draft.text.length;
      show(visibleSoFar(draft.text));
    },
  };

  let thrown: { error: unknown } | undefined;
  try {
    await connection.client(call);
  } catch (error) {
    thrown = { error };
  } finally {
    clearTimeout(stallTimer);
    options.signal.removeEventListener('abort', abort);
  }
  draft.counts &&= soundCounts(draft.counts);
  const stalled = transport.closed;
  const { refusal, error: networkError } = transport;
  // Frees the socket of a reply that was not read to its end.
  abort();
  if (transport.sent && !refusal) await options.onUsage(usageOf(endpoint, countsOf(draft, request)));
  options.signal.throwIfAborted();

  const fail = (failure: Failure): Outcome => {
    show('');
    return { ok: false, failure };
  };
  if (!draft.finish) {
    const circumstances = { endpoint, hasImages: images.size > 0, now: runtime.clock.now(), redact: runtime.redact };
    const silent = `${endpoint.label} stalled and timed out (timeout: ${endpoint.config.timeout} seconds)`;
    if (refusal) return fail(judgeRefusal(refusal, circumstances));
    if (stalled) return fail({ kind: 'unreachable', reason: silent, retry: 'once' });
    if (networkError) return fail(unreachable(endpoint, networkError));
    if (transport.sent && (thrown?.error instanceof TypeError || thrown?.error instanceof SyntaxError)) {
      return fail(unreadable(endpoint));
    }
    if (thrown) return fail(judgeStreamError(thrown.error, circumstances));
    return fail({ kind: 'unreachable', reason: `The answer from ${endpoint.label} was cut short`, retry: 'wait' });
  }

  if (draft.calls.some(({ name }) => typeof name !== 'string')) return fail(unreadable(endpoint));

  const window = realWindow(draft, request, endpoint);
  const mismatch =
    window === undefined
      ? undefined
      : `${endpoint.label} reads only ${window} tokens, not the ${endpoint.contextWindow} of context_window, so raise ` +
        "the server's context length (OLLAMA_CONTEXT_LENGTH for Ollama) or lower context_window";
  if (mismatch && !connection.warnedOfWindow) runtime.log.warn(mismatch);
  connection.warnedOfWindow ||= Boolean(mismatch);

  if (draft.finish === 'length' && connection.beginsInReasoning && stillReasoning()) draft.text = '';
  if (draft.finish === 'stop') connection.beginsInReasoning = beginsInReasoning(draft.text);
  const message = cleanReply(draft, request);
  if (!message) return fail(judgeEmpty(endpoint, draft, mismatch));
  if (message.toolCalls && draft.reasoning !== undefined) message.replay = replays.seal(draft.reasoning);
  show(message.text);
  return { ok: true, message };
}
