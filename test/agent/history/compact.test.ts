import { expect, test } from 'vitest';
import { summarise } from '../../../src/agent/history/compact.ts';
import { estimateTokens } from '../../../src/agent/history/tokens.ts';
import { newestTurnsWithin } from '../../../src/agent/history/turns.ts';
import type { Message } from '../../../src/schema/formats/message.ts';
import { type Answer, fakeModel } from '../../support/model.ts';
import { assistant, calling, connect, result, user } from '../models/harness.ts';

const chat = (turns: number) =>
  Array.from({ length: turns }, (_, n) => [user(`fact-${n}; ${'chatter '.repeat(100)}`), assistant('Noted.')]).flat();
const facts = (text: string) => text.match(/fact-\d+;/g) ?? [];
const keepFacts: Answer = ({ last }) => facts(last.text).join('') || 'Nothing.';

async function summariser(context_window: number, window?: number, answer = keepFacts) {
  const server = await fakeModel(answer, { window });
  const { models, options, usage, shown } = connect(server.provider({ context_window }));
  const run = (messages: Message[], previous?: string) =>
    summarise({ previous, messages, model: models.get(), options });
  return { server, run, usage, shown };
}

test('the plan takes whole turns, as few as will do', () => {
  const turn = [user('a'), user('b'), calling('c'), result('c', 'x'.repeat(3500)), assistant('ok')];
  const history = [...turn, ...turn, assistant('A reminder.')];
  expect([9000, 1500, 500, 0].map((keepTokens) => newestTurnsWithin(history, keepTokens))).toEqual([0, 5, 10, 11]);
});

test('a chat larger than the window is summarised in pieces that fit, each counted and none shown', async () => {
  const { server, run, usage, shown } = await summariser(8000, 8000);
  expect(facts(await run(chat(80), 'fact-999;'))).toHaveLength(81);
  expect(server.overflowed).toEqual([]);
  expect(usage.length).toBeGreaterThan(3);
  expect(shown).toEqual([]);
});

test('pieces are halved when the real window is smaller than the configured one', async () => {
  const { server, run } = await summariser(200_000, 8000);
  expect(facts(await run(chat(100)))).toHaveLength(100);
  expect(server.overflowed.length).toBeGreaterThan(0);
});

test('a chat far too long takes a bounded number of calls, keeps both ends, and says what it skipped', async () => {
  const { server, run } = await summariser(4000, 4000, ({ last }) => `${last.text.match(/fact-(0|2999);/g)?.join('')}`);
  expect(await run(chat(3000))).toMatch(/fact-0;fact-2999;.*too long to summarise/s);
  expect(server.requests.length).toBeLessThanOrEqual(24);
  expect(server.overflowed).toEqual([]);
});

test('a failing model gives its error after bounded tries, never a partial summary', async () => {
  const tiny = await summariser(8000, 10);
  await expect(tiny.run(chat(50))).rejects.toMatchObject({ kind: 'overflow' });
  expect(tiny.server.overflowed).toHaveLength(5);
  const failing = await summariser(8000, 8000, ({ last }) =>
    last.text.includes('so far') ? { status: 500 } : 'Part one.',
  );
  await expect(failing.run(chat(50))).rejects.toMatchObject({ kind: 'busy' });
});

test('loaded skills outlast compactions word for word, each once, the newest within a bound', async () => {
  const skill = (text: string) => [user('use it'), calling('s'), { ...result('s', text), instructions: true }];
  const { run } = await summariser(8000);
  const first = await run(skill('Always knock twice.'));
  const second = await run([...chat(1), ...skill('Wipe your feet.'), ...skill('Always knock twice.')], first);
  const third = await run(chat(1), second);
  expect(third.match(/Always knock twice\.|Wipe your feet\./g)).toEqual(['Wipe your feet.', 'Always knock twice.']);
  const crowded = await run(
    [1, 2, 3, 4, 5].flatMap((n) => skill(`skill-${n} ${'rule '.repeat(350)}`)),
    third,
  );
  expect(crowded.match(/skill-\d/g)).toEqual(['skill-4', 'skill-5']);
  expect(estimateTokens(crowded)).toBeLessThan(1300);
});
