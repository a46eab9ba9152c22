import { describe, expect, test } from 'vitest';
import { ManualClock } from '../../support/clock.ts';
import { fakeModel, inOrder, never, type Reply } from '../../support/model.ts';
import { until } from '../../support/wait.ts';
import { assistant, calling, connect, PNG, result, user } from './harness.ts';

describe('what waiting can cure', () => {
  test('is retried with doubling waits', async () => {
    const model = await fakeModel(
      inOrder({ status: 529 }, { status: 502, body: '<html>Bad gateway</html>' }, { status: 429 }, 'ok'),
    );
    const { ask, waits } = connect(model.provider());
    expect((await ask()).text).toBe('ok');
    expect(waits.map((ms) => Math.ceil(ms / 1000))).toEqual([1, 2, 4]);
  });

  test.each<[Reply, number]>([
    [{ headers: { 'retry-after': '7' } }, 7000],
    [{ headers: { 'retry-after-ms': '250', 'retry-after': '1' } }, 250],
    [{ headers: { 'retry-after': 'Mon, 01 Jun 2026 00:00:09 GMT' } }, 9000],
    [{ error: { message: 'Check your plan and billing details.', details: [{ retryDelay: '37s' }] } }, 37_000],
  ])("waits as long as the provider's hint says: %j", async (hint, ms) => {
    const model = await fakeModel(inOrder({ status: 429, ...hint }, 'ok'));
    const { ask, waits } = connect(model.provider());
    await ask();
    expect(waits).toEqual([ms]);
  });

  test('an abort ends the wait, with no further call', async () => {
    const model = await fakeModel(() => ({ status: 503 }));
    const [clock, stop] = [new ManualClock(), new AbortController()];
    const outcome = connect(model.provider(), { clock }).failure(undefined, { signal: stop.signal });
    await until(() => clock.waits.length);
    stop.abort();
    expect(await outcome).toBe(stop.signal.reason);
    expect(model.requests).toHaveLength(1);
  });

  test.each([never, () => ({ text: 'Well', cut: 'stall' as const })])(
    'a stalled call times out, twice at most',
    async (answer) => {
      const model = await fakeModel(answer);
      let attempts = 0;
      const error = await connect(model.provider({ timeout: 0.05 })).failure(undefined, {
        beforeAttempt: async () => void attempts++,
      });
      expect(error).toMatchObject({ kind: 'unreachable', message: expect.stringContaining('timed out') });
      expect(attempts).toBe(2);
    },
  );

  test('a server that is down is named, and costs nothing', async () => {
    const model = await fakeModel();
    await model.close();
    const { failure, usage, waits } = connect(model.provider());
    expect((await failure()).message).toBe(
      `openai/stand-in is unreachable at ${new URL(model.url).host} (ECONNREFUSED).`,
    );
    expect(waits).toHaveLength(3);
    expect(usage).toEqual([]);
  });

  test("what the budget's check throws stops a retry, unchanged", async () => {
    const model = await fakeModel(() => ({ text: 'Half', cut: true }));
    const { failure, usage, shown } = connect(model.provider());
    const spent = new Error('over budget');
    expect(
      await failure(undefined, { beforeAttempt: async () => (usage.length ? Promise.reject(spent) : undefined) }),
    ).toBe(spent);
    expect(model.requests).toHaveLength(1);
    expect(shown.at(-1) ?? '').toBe('');
  });
});

test.each<[string, string, Reply]>([
  ['auth', 'refused the API key', { status: 400, error: 'API key not valid. Please pass a valid API key.' }],
  ['auth', 'region', { status: 403, error: 'Not available in your region' }],
  [
    'credit',
    'out of credit',
    { status: 429, error: { code: 'insufficient_quota', message: 'You exceeded your quota' } },
  ],
  ['credit', 'spending limit', { status: 429, error: { details: { error_code: 'enforced_spend_limit_reached' } } }],
  ['credit', 'usage limits', { status: 400, error: 'You have reached your specified API usage limits.' }],
  ['credit', 'out of credit', { status: 402 }],
  ['credit', "today's quota", { status: 429, error: { details: [{ quotaId: 'GenerateRequestsPerDayPerProject' }] } }],
  ['busy', 'wait of 60 minutes', { status: 429, headers: { 'retry-after': '3600' } }],
  ['not-found', 'stand-in was not found', { status: 404 }],
  [
    'not-found',
    'check base_url',
    { status: 200, body: '<html>Sign in</html>', headers: { 'content-type': 'text/html' } },
  ],
  ['overflow', 'too long', { status: 400, error: 'Please reduce the length of the messages or completion.' }],
  ['overflow', 'too long', { status: 400, error: 'the request exceeds the available context size' }],
  ['overflow', 'too long', { status: 500, error: 'The number of tokens is greater than the context length' }],
  ['overflow', 'too long', { status: 400, error: "This model's maximum prompt length is 131072" }],
  [
    'overflow',
    'too long',
    { status: 400, error: "'max_tokens' is too large. This model's maximum context length is 4096" },
  ],
  ['overflow', 'too long', { status: 400, body: '' }],
  ['overflow', 'too long', { status: 413 }],
  ['rejected', 'does not support tools', { status: 400, error: 'gemma does not support tools' }],
  ['rejected', '[redacted]', { status: 400, error: `${'x'.repeat(225)} stand-in-model-key` }],
  ['rejected', 'declined', { finish: 'filtered', calls: [{ name: 'ls' }] }],
  ['empty', 'raise max_tokens', { text: '<think>Let me', finish: 'length' }],
])('%s is told at once, in a sentence with "%s"', async (kind, words, reply) => {
  const model = await fakeModel(() => reply);
  expect(await connect(model.provider()).failure()).toMatchObject({ kind, message: expect.stringContaining(words) });
  expect(model.requests).toHaveLength(1);
});

test('a parameter that the server refuses is left out from then on', async () => {
  const model = await fakeModel(({ raw }) => {
    const unknown = ['stream_options', 'temperature', 'max_tokens'].find((name) => name in raw);
    return unknown ? { status: 400, error: `Unsupported parameter: ${unknown}` } : 'ok';
  });
  const { ask } = connect(model.provider({ temperature: 0, max_tokens: 99 }));
  await ask();
  await ask();
  expect(model.requests).toHaveLength(5);
  expect(model.requests[4].raw.max_completion_tokens).toBe(99);
});

test('a chat template that wants roles to alternate gets them so', async () => {
  const model = await fakeModel(({ messages }) =>
    messages.every(({ role }, index) => role === (index % 2 ? 'assistant' : 'user'))
      ? 'ok'
      : { status: 500, error: 'Conversation roles must alternate user/assistant/user/assistant/...' },
  );
  await connect(model.provider()).ask([assistant('Reminder.'), user('one', 'photo'), user('two')]);
  expect(model.requests[1].last).toMatchObject({ text: 'one\n\ntwo', images: [{ mimeType: 'image/png' }] });
});

test('an empty answer is asked for once more, then reported', async () => {
  const model = await fakeModel(() => ' \n');
  const { failure, usage } = connect(model.provider());
  expect((await failure([user('go'), calling('a'), result('a')])).kind).toBe('empty');
  expect(model.requests.map(({ last }) => last.role)).toEqual(['tool', 'user']);
  expect(usage).toHaveLength(2);
});

describe('fallbacks', () => {
  test('answer when the main provider cannot, at their own price, and it is tried again later', async () => {
    const main = await fakeModel(() => ({ status: 503 }));
    const spare = await fakeModel(() => ({ text: 'Spare.', usage: { input: 1e6, cached: 5e5, output: 1e5 } }));
    const fallbacks = [spare.provider({ name: 'anthropic', price: { input: 3, cached: 0.3, output: 15 } })];
    const { ask, usage } = connect(main.provider({ fallbacks }));
    expect((await ask()).text).toBe('Spare.');
    expect(usage).toMatchObject([{ model: 'anthropic/stand-in', cost: 3.15 }]);
    expect(main.requests).toHaveLength(4);
    await ask();
    expect(main.requests).toHaveLength(5);
    main.answer = () => 'Main.';
    expect((await ask()).text).toBe('Main.');
  });

  test('that fail too leave the first cause in front', async () => {
    const [main, spare] = [await fakeModel(() => ({ status: 401 })), await fakeModel(() => ({ status: 402 }))];
    const error = await connect(main.provider({ fallbacks: [spare.provider()] })).failure();
    expect(error).toMatchObject({ kind: 'auth', message: expect.stringMatching(/refused the API key.*out of credit/) });
  });

  test('are not paid to avoid a compaction', async () => {
    const [main, spare] = [await fakeModel(undefined, { window: 10 }), await fakeModel()];
    expect((await connect(main.provider({ fallbacks: [spare.provider()] })).failure()).kind).toBe('overflow');
    expect(spare.requests).toEqual([]);
  });
});

describe('images', () => {
  const loadImage = async ({ id }: { id: string }) =>
    ({ gone: undefined, huge: new Uint8Array(8_000_000), good: PNG, bad: Buffer.from('bad') })[id];
  const picky = () =>
    fakeModel(({ raw }) =>
      JSON.stringify(raw).includes(btoa('bad')) ? { status: 400, error: 'Could not process image' } : 'ok',
    );

  test('one that is rejected is reported, and not sent again', async () => {
    const { ask, failure } = connect((await picky()).provider());
    expect((await failure([user('see', 'bad')], { loadImage })).kind).toBe('image');
    expect((await ask([user('see', 'bad'), user('hi')], { loadImage })).text).toBe('ok');
  });

  test('a rejected one from an earlier turn does not cost the new one', async () => {
    const model = await picky();
    await connect(model.provider()).ask([user('see', 'bad'), assistant('Hm.'), user('and this', 'good')], {
      loadImage,
    });
    expect(model.requests[1].messages.map(({ images }) => images.length)).toEqual([0, 0, 1]);
  });

  test('those that are gone or too large give way to a note', async () => {
    const model = await fakeModel();
    await connect(model.provider()).ask([user('see', 'gone', 'huge', 'good')], { loadImage });
    expect(model.requests[0].last).toMatchObject({
      text: expect.stringContaining('[2 images'),
      images: [{ mimeType: 'image/png' }],
    });
  });
});
