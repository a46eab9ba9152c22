import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { buildRequest, type RequestParts } from '../../../src/agent/history/request.ts';
import { estimateTokens, fitText, requestTokens } from '../../../src/agent/history/tokens.ts';
import type { Message } from '../../../src/schema/formats/message.ts';
import { fakeModel } from '../../support/model.ts';
import { assistant, calling, connect, PROVIDERS, result, TOOLS, user } from '../models/harness.ts';

const build = (parts: Partial<RequestParts>) =>
  buildRequest({ system: 'Be brief.', tools: TOOLS, history: [], turn: [user('now')], window: 100_000, ...parts });
const texts = (parts: Partial<RequestParts>) => build(parts).request.messages.map(({ text }) => text);
const imageIds = (parts: Partial<RequestParts>) =>
  build(parts).request.messages.flatMap(
    (message) => (message.role === 'user' && message.images?.map(({ id }) => id)) || [],
  );

const text = fc.constantFrom(
  '',
  ' \n',
  'hello',
  'half \ud83d',
  '\udc00 😀',
  '\\ud83d',
  '\0',
  '長い'.repeat(150),
  'long '.repeat(300),
);
const id = fc.constantFrom('a', 'b', 'call_r1', 'call_r2', '', 'functions.ls:0', 'x'.repeat(70));
const name = fc.constantFrom('ls', '', 'my.tool', '9 lives', 'é'.repeat(80));
const call = fc.record({ id, name, args: fc.dictionary(fc.constantFrom('k', '\ud800'), text, { maxKeys: 1 }) });
const said = fc.tuple(text, fc.subarray(['p', 'q'])).map(([words, images]) => user(words, ...images));
const message: fc.Arbitrary<Message> = fc.oneof(
  said,
  text.map(assistant),
  fc.record({ role: fc.constant('assistant' as const), text, toolCalls: fc.array(call, { maxLength: 3 }) }),
  fc.record({ role: fc.constant('tool' as const), callId: id, name, text, isError: fc.boolean() }),
);
const anyParts = fc.record({
  history: fc.array(message, { maxLength: 16, size: 'max' }),
  turn: fc.array(message, { maxLength: 5 }),
  summary: fc.option(text, { nil: undefined }),
  window: fc.constantFrom(300, 1500, 5000, 100_000),
  dropImages: fc.boolean(),
});

describe('any stored history, however interrupted,', () => {
  test.each(PROVIDERS)('yields a request that $title accepts', async ({ settings }) => {
    const model = await fakeModel();
    const { models, options } = connect(model.provider(settings));
    const accepted = fc.asyncProperty(anyParts, async (parts) => {
      await models.get().generate(build(parts).request, options);
    });
    await fc.assert(accepted, { seed: 11, numRuns: 40 });
    expect(model.refused).toEqual([]);
    expect(model.requests).toHaveLength(40);
  });

  test('fits the window, unless the turn alone cannot, and keeps ids unique', () => {
    const fits = fc.property(anyParts, (parts) => {
      const { request, tokens, omitted } = build(parts);
      expect(tokens).toBe(requestTokens(request));
      if (tokens > parts.window)
        expect(build({ ...parts, history: [], summary: undefined }).tokens).toBeGreaterThan(parts.window - 20);
      if (parts.window === 100_000) expect(omitted).toBe(0);
      const ids = request.messages.flatMap((m) => (m.role === 'tool' ? m.callId : []));
      expect(new Set(ids).size).toBe(ids.length);
    });
    fc.assert(fits, { seed: 12, numRuns: 1000 });
  });

  test("begins the next turn's request with the same bytes", () => {
    const stable = fc.property(anyParts, ({ history, turn: rest }) => {
      const plain = (messages: Message[]) => messages.map((m) => (m.role === 'user' ? user(m.text) : m));
      const turn = [user('go'), ...plain(rest), user('more')];
      const past = [...plain(history), assistant('Done.')];
      const first = build({ history: past, turn }).request.messages;
      const next = build({ history: [...past, ...turn, assistant('Done.')] }).request.messages;
      expect(JSON.stringify(next.slice(0, first.length))).toBe(JSON.stringify(first));
    });
    fc.assert(stable, { seed: 13, numRuns: 300 });
  });
});

test('a call left open is answered as unknown, and a message between results moves behind them', () => {
  const history = [
    user('go'),
    calling('a', 'b', 'c'),
    result('b', 'B'),
    user('wait'),
    result('a', 'A'),
    result('stray'),
  ];
  expect(texts({ history })).toEqual(['go', '', 'A', 'B', expect.stringContaining('unknown'), 'wait', 'now']);
});

test('a summary does not revive a finished task: it is background, and the new task stays verbatim and latest', () => {
  const turn = [
    user('task B'),
    calling('a', 'b'),
    result('a', `start ${'x'.repeat(400_000)} end`),
    result('b', 'short'),
  ];
  const { request, tokens, omitted } = build({
    summary: 'Task A.',
    history: [user('hi'), assistant('ho')],
    turn,
    window: 4000,
  });
  expect(request.messages[0].text).toMatch(/^\[Background.*no request.*Task A\./s);
  expect(request.messages.findLast(({ role }) => role === 'user')).toEqual(user('task B'));
  expect(request.messages.slice(-2).map((m) => m.text)).toEqual([
    expect.stringMatching(/^start .*left out.* end$/s),
    'short',
  ]);
  expect(tokens).toBeLessThanOrEqual(4000);
  expect(omitted).toBe(0);
});

test('as a last resort the oldest whole turns are left out and counted', () => {
  const history = ['a', 'b', 'c'].flatMap((id) => [
    user(id),
    calling(id),
    result(id, 'x'.repeat(3500)),
    assistant('ok'),
  ]);
  const { request, omitted } = build({ history, window: 1500 });
  expect(omitted).toBe(8);
  expect(request.messages[0].text).toBe('c');
});

test('images last three turns, but not past a turn that got no reply', () => {
  const history = ['1', '2', '3', '4'].flatMap((id) => [user('see', id), assistant('Nice.')]);
  expect(imageIds({ history, turn: [user('see', 'new')] })).toEqual(['2', '3', '4', 'new']);
  expect(imageIds({ history: [user('see', 'rejected')] })).toEqual([]);
  expect(imageIds({ history: [user('see', 'rejected'), user('hi'), assistant('Hello.')] })).toEqual([]);
  expect(texts({ history, turn: [user('see', 'new')], dropImages: true }).at(-1)).toMatch(/^see\n\[An image/);
  expect(imageIds({ history, turn: [user('all', ...'abcdefghijklmnopqrstuv')] })).toHaveLength(20);
});

test('the estimate counts a CJK character as a token, and cutting keeps to it', () => {
  expect(estimateTokens('漢'.repeat(1000))).toBeGreaterThanOrEqual(1000);
  const cuts = fc.property(fc.array(text), fc.integer({ min: 20, max: 500 }), (parts, tokens) => {
    const fitted = fitText(parts.join('').toWellFormed(), tokens);
    return fitted.isWellFormed() && estimateTokens(fitted) <= tokens;
  });
  fc.assert(cuts, { seed: 14 });
});
