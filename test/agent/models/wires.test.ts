import { describe, expect, test } from 'vitest';
import { fakeModel, inOrder, never } from '../../support/model.ts';
import { until } from '../../support/wait.ts';
import { answered, connect, PNG, PROVIDERS, TOOLS, user, WIRES } from './harness.ts';

const CALLS = [{ name: 'read_file', args: { file_path: 'ü "1".txt' } }, { name: 'ls' }];

test.each(PROVIDERS)('$title streams parallel calls, then the answer to their results', async ({ wire, settings }) => {
  const usageSent = { input: 1000, output: 50, cached: wire === 'ollama' ? 0 : 600 };
  const model = await fakeModel(
    inOrder(
      { reasoning: 'I should look.', text: 'Looking.', calls: CALLS },
      { reasoning: 'Seen.', text: ['It ', 'says ', 'hi.'], usage: usageSent },
    ),
  );
  const { ask, usage, shown, models } = connect(model.provider({ ...settings, temperature: 0, max_tokens: 900 }));

  const reply = await ask([user('look', 'photo')]);
  expect(reply).toMatchObject({ text: 'Looking.', toolCalls: [CALLS[0], { name: 'ls', args: {} }] });
  expect(model.requests[0]).toMatchObject({ wire, system: 'Be brief.', tools: TOOLS });
  expect(model.requests[0].last).toMatchObject({ text: 'look', images: [{ base64: PNG.toString('base64') }] });
  expect(JSON.stringify(model.requests[0].raw)).toMatch(/(tokens|num_predict)":900/i);

  shown.length = 0;
  expect(await ask([user('look', 'photo'), ...answered(reply)])).toEqual({ role: 'assistant', text: 'It says hi.' });
  expect(model.requests[1].messages.map(({ role }) => role)).toEqual(['user', 'assistant', 'tool', 'tool']);
  expect(shown).toEqual(['It', 'It says', 'It says hi.']);
  expect(usage[1]).toEqual({
    model: models.get().label,
    inputTokens: 1000,
    outputTokens: 50,
    cachedTokens: usageSent.cached,
  });
  expect(model.refused).toEqual([]);
});

describe.each(WIRES)('$title', ({ settings }) => {
  test.each([true, 'end', 'error'] as const)(
    'a stream cut (%s) is billed and retried, never taken for the answer',
    async (cut) => {
      const model = await fakeModel(inOrder({ text: 'Half an ans', cut }, 'Whole.'));
      const { ask, usage } = connect(model.provider(settings));
      expect((await ask()).text).toBe('Whole.');
      expect(usage.map(({ inputTokens }) => inputTokens > 0)).toEqual([true, true]);
    },
  );

  test('a failing server is asked once for each retry and no more, and is not billed', async () => {
    const model = await fakeModel(() => ({ status: 500, error: 'Out of workers.' }));
    const { failure, usage } = connect(model.provider({ ...settings, max_retries: 2 }));
    expect(await failure()).toMatchObject({ kind: 'busy', message: expect.stringContaining('(500: Out of workers).') });
    expect(model.requests).toHaveLength(3);
    expect(usage).toEqual([]);
  });

  test.each([
    ['before the reply', never],
    ['in mid-stream', () => ({ text: 'Once upon', cut: 'stall' as const })],
  ])('an abort %s hangs up and is billed', async (_, answer) => {
    const model = await fakeModel(answer);
    const { failure, usage, shown } = connect(model.provider(settings));
    const stop = new AbortController();
    const outcome = failure(undefined, { signal: stop.signal });
    await until(() => (answer === never ? model.requests.length : shown.length));
    stop.abort(new Error('stopped'));
    expect(await outcome).toBe(stop.signal.reason);
    await until(() => model.requests[0].aborted);
    expect(usage).toHaveLength(1);
  });

  test('an overflow and a wrong key are named, without a retry', async () => {
    const model = await fakeModel(undefined, { window: 500, key: 'the-right-key' });
    expect((await connect(model.provider(settings)).failure([user('word '.repeat(900))])).kind).toBe('overflow');
    expect(model.overflowed).toHaveLength(1);
    const refused = await connect(model.provider({ ...settings, api_key: 'the-wrong-key' })).failure();
    expect(refused.kind).toBe('auth');
    expect(refused.message).not.toContain('the-wrong-key');
  });

  test('an answer that reaches max_tokens is kept and marked', async () => {
    const model = await fakeModel(() => ({ text: 'One, two', finish: 'length' }));
    expect((await connect(model.provider(settings)).ask()).text).toBe('One, two… [cut off at the length limit]');
  });

  test('usage is estimated where none is reported', async () => {
    const model = await fakeModel(() => ({ text: 'x'.repeat(350), usage: null }));
    const { ask, usage } = connect(model.provider(settings));
    await ask([user('y'.repeat(3500))]);
    expect(usage[0].outputTokens).toBe(100);
    expect(usage[0].inputTokens).toBeGreaterThan(1000);
  });

  test('alternatives at the root of a schema are merged', async () => {
    const model = await fakeModel();
    const { models, options } = connect(model.provider(settings));
    const parameters = {
      anyOf: [{ properties: { a: { type: 'string' } } }, { properties: { b: { type: 'number' } } }],
    };
    await models
      .get()
      .generate({ system: '', messages: [user('hi')], tools: [{ name: 't', description: 'T', parameters }] }, options);
    expect(Object.keys(model.requests[0].tools[0].parameters.properties)).toEqual(['a', 'b']);
  });
});

describe('reasoning', () => {
  const thinking = () => ({ reasoning: 'hidden plan', calls: [{ name: 'ls' }] });
  const marks: Record<string, string> = { responses: btoa('hidden plan'), gemini: 'c2lnbmVk' };

  test.each([...WIRES, PROVIDERS[5]])(
    '$title gets it back only while all before it is unchanged',
    async ({ wire, settings }) => {
      const model = await fakeModel(thinking);
      const { ask } = connect(model.provider(settings));
      const replayed = () => JSON.stringify(model.requests.at(-1)?.raw).split(marks[wire] ?? 'hidden plan').length - 1;
      const turn = [user('go')];
      for (const expected of [0, 1, 2]) {
        turn.push(...answered(await ask(turn)));
        expect(replayed()).toBe(expected);
      }
      await ask(turn.with(4, { ...turn[4], text: 'a shortened result' }));
      expect(replayed()).toBe(2);
      turn.push(...answered(await ask(turn, { system: 'Edited.' })));
      expect(replayed()).toBe(0);
      await ask(turn, { system: 'Edited.' });
      expect(replayed()).toBe(1);
      expect(model.refused).toEqual([]);
    },
  );

  test('a turn goes on from provider to provider with no foreign reasoning', async () => {
    const model = await fakeModel(thinking);
    const turn = [user('go')];
    for (const { settings } of PROVIDERS) {
      turn.push(...answered(await connect(model.provider(settings)).ask(turn)));
      expect(JSON.stringify(model.requests.at(-1)?.raw)).not.toContain('hidden plan');
    }
    expect(model.refused).toEqual([]);
  });

  test('a signature that the provider refuses is dropped', async () => {
    const model = await fakeModel(inOrder(thinking, 'Done.'));
    const { ask } = connect(model.provider(PROVIDERS[0].settings));
    const damaged = JSON.parse(JSON.stringify(await ask()).replace('"signature":"', '"signature":"x'));
    expect((await ask([user('hi'), ...answered(damaged)])).text).toBe('Done.');
    expect(model.refused).toHaveLength(1);
  });
});

test('Anthropic gets cache marks on the prompt and at the end of this request and the last', async () => {
  const model = await fakeModel();
  const said = (text: string) => [user(text), { role: 'assistant' as const, text: 'ok' }];
  await connect(model.provider({ name: 'anthropic' })).ask([...said('one'), ...said('two'), user('three')]);
  const { system, messages } = model.requests[0].raw;
  const blocks = [...system, ...messages.flatMap(({ content }: { content: object[] }) => content)];
  expect(blocks.filter((block) => block.cache_control).map(({ text }) => text)).toEqual(['Be brief.', 'two', 'three']);
});

describe('a local server with a smaller window than configured', () => {
  test('Ollama is told the window, and not to cut the prompt', async () => {
    const model = await fakeModel();
    await connect(model.provider({ name: 'ollama', base_url: `${model.url}/v1/`, context_window: 65_536 })).ask();
    expect(model.requests[0].raw).toMatchObject({ truncate: false, options: { num_ctx: 65_536 } });
  });

  test.each(['ollama', 'openai'])('%s: the owner is warned once, and nothing is retried', async (name) => {
    const capped = { finish: 'length', usage: { input: 4096, output: 0 } } as const;
    const model = await fakeModel(inOrder(capped, { ...capped, text: 'Half' }));
    const { ask, failure, runtime } = connect(model.provider({ name, context_window: 65_536 }));
    expect((await failure()).message).toMatch(/reads only 4096 tokens, not the 65536.*OLLAMA_CONTEXT_LENGTH/);
    expect(model.requests).toHaveLength(1);
    await ask();
    expect(runtime.logs.filter((line) => JSON.parse(line).msg.includes('reads only 4096'))).toHaveLength(1);
  });
});
