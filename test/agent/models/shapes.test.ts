import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { ModelError } from '../../../src/agent/models/model.ts';
import { readBody, serve } from '../../support/http.ts';
import { connect, WIRES } from './harness.ts';

const said = (delta: unknown) => ({ choices: [{ delta }] });
const STOP = { choices: [{ finish_reason: 'stop' }] };

/** On each wire: a few words, one call and the counts. */
const SOUND: Record<string, unknown[]> = {
  chat: [
    said({ content: [{ text: 'hi' }] }),
    said({ tool_calls: [{ index: 0, id: 'a', function: { name: 'ls', arguments: '{}' } }] }),
    { ...STOP, usage: { prompt_tokens: 9, completion_tokens: 2, prompt_tokens_details: { cached_tokens: 1 } } },
  ],
  anthropic: [
    { type: 'message_start', message: { usage: { input_tokens: 9, cache_read_input_tokens: 1 } } },
    { type: 'content_block_start', index: 0, content_block: { type: 'text', text: '' } },
    { type: 'content_block_delta', index: 0, delta: { type: 'text_delta', text: 'hi' } },
    { type: 'content_block_start', index: 1, content_block: { type: 'tool_use', id: 'a', name: 'ls' } },
    { type: 'message_delta', delta: { stop_reason: 'tool_use' }, usage: { output_tokens: 2 } },
  ],
  responses: [
    { type: 'response.output_text.delta', delta: 'hi' },
    { type: 'response.output_item.done', item: { type: 'function_call', call_id: 'a', name: 'ls', arguments: '{}' } },
    { type: 'response.completed', response: { usage: { input_tokens: 9, output_tokens: 2 } } },
  ],
  gemini: [
    { candidates: [{ content: { parts: [{ text: 'hi' }, { functionCall: { name: 'ls', args: {} } }] } }] },
    { candidates: [{ finishReason: 'STOP' }], usageMetadata: { promptTokenCount: 9, candidatesTokenCount: 2 } },
  ],
  ollama: [
    { message: { content: 'hi', tool_calls: [{ function: { name: 'ls', arguments: {} } }] } },
    { done: true, prompt_eval_count: 9, eval_count: 2 },
  ],
};

/** A server that streams whatever it was last given. */
async function streaming(settings: object = {}) {
  let body = '';
  const { url, close } = await serve((request, response) => void readBody(request).then(() => response.end(body)));
  onTestFinished(close);
  const send = (events: unknown[], rest = '') => {
    body = events.map((event) => `data: ${JSON.stringify(event)}\n\n`).join('') + rest;
  };
  const provider = { name: 'openai', model: 'm', api_key: 'key', base_url: url, max_retries: 0, ...settings };
  return { send, ...connect(provider) };
}

/** Every copy of `value` in which one place holds `wrong` instead. */
function spoiled(value: unknown, wrong: unknown): unknown[] {
  if (typeof value !== 'object' || value === null) return [];
  return Object.entries(value).flatMap(([key, inner]) =>
    [wrong, ...spoiled(inner, wrong)].map((changed) => Object.assign(structuredClone(value), { [key]: changed })),
  );
}

test.each([
  [[said({ content: { a: 1 } }), STOP], ''],
  [[said({ tool_calls: [null] }), STOP], ''],
  [[said({ tool_calls: [{ function: { name: {} } }] }), STOP], ''],
  [[], 'data: {oops\n\n'],
])('an answer of the wrong shape is named as such, after one retry: %j %j', async (events, rest) => {
  const { send, failure, usage } = await streaming({ max_retries: 3 });
  send(events, rest);
  expect((await failure()).message).toMatch(/^The answer from openai\/m is not in the format of its API/);
  expect(usage).toHaveLength(2);
});

test('a stream that ends inside an event is cut short, not misshapen', async () => {
  const { send, failure } = await streaming();
  send([said({ content: 'hi' })], 'data: {"choi');
  expect((await failure()).message).toContain('was cut short');
});

test.each(WIRES)('any wrong value from $title ends in an answer or a reason, and sound counts', async (provider) => {
  const { send, ask, usage } = await streaming(provider.settings);
  const events = SOUND[provider.wire];
  send(events);
  expect(await ask()).toMatchObject({ text: 'hi', toolCalls: [{ name: 'ls' }] });

  const streams = [null, undefined, -4, 1.5, 4e9, 'x', {}, [null]].flatMap((wrong) => spoiled(events, wrong));
  const property = fc.asyncProperty(fc.constantFrom(...streams), async (stream) => {
    send(stream as unknown[]);
    const outcome = await ask().catch((error) => error);
    if (outcome instanceof Error) expect(outcome).toBeInstanceOf(ModelError);
    expect(outcome.text ?? outcome.message).not.toMatch(/\[object|undefined|Cannot read|not iterable/);
    for (const { id } of outcome.toolCalls ?? []) expect(id).toBeTypeOf('string');
    const { inputTokens, outputTokens, cachedTokens } = usage.at(-1) ?? {};
    expect([inputTokens, outputTokens, cachedTokens].join()).toMatch(/^[1-9]\d{0,8},\d{1,9},\d{1,9}$/);
  });
  await fc.assert(property, { seed: 1, numRuns: 25 });
});
