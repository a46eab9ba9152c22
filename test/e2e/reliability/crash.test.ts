import { expect, test } from 'vitest';
import { crashRun } from '../../support/crash.ts';
import { readChat, unexcused, wronglyRepeated } from '../../support/crash-script.ts';

const isSoak = import.meta.env.MODE === 'soak';
const seed = Number(process.env.SEED ?? 1);
const kills = Number(process.env.KILLS ?? (isSoak ? 200 : 10));

test(`${kills} kills under traffic lose, reorder and repeat nothing (seed ${seed})`, {
  timeout: 120_000 + kills * 15_000,
}, async () => {
  const { problems, counts } = await crashRun({ seed, kills });
  if (isSoak) console.table({ ...counts, problems: problems.length });
  expect(problems).toEqual([]);
  expect(counts.answered + counts.setAside).toBe(counts.messages);
  expect(counts.answered).toBeGreaterThan(counts.messages / 2);
  expect(counts.sideEffects).toBeGreaterThan(0);
});

test('the crash test notices a missing part, and a second repeat for one kill', () => {
  const part = (n: number) => `reply 1 part ${n} of 3 to m1x0: END`;
  const read = (...parts: number[]) => readChat(parts.map((n, index) => ({ id: index + 1, text: part(n) })));
  expect(read(1, 3).problems).toHaveLength(1);
  const { repeats, answered } = read(1, 2, 1, 2, 3);
  expect(answered).toEqual(['m1x0']);
  expect(unexcused(repeats, [{ from: 2, to: 2 }])).toHaveLength(1);
});

test('the crash test lets only the model call in hand be made again', () => {
  const wrong = (calls: string, pauses = []) =>
    wronglyRepeated(
      calls.split(' ').map(([life, step], index) => ({ life, step, at: index + 1 })),
      pauses,
    ).map(({ at }) => at);
  expect(wrong('a0 b0 b1')).toEqual([]);
  expect(wrong('a0 a0')).toEqual([2]);
  expect(wrong('a0 a1 b0')).toEqual([3]);
  expect(wrong('a0 a1 b0 b2', [{ life: 'b', from: 0 }])).toEqual([]);
  // Paused after the first call was made, it cannot have had that one in hand.
  expect(wrong('a0 a1 b0', [{ life: 'b', from: 1 }])).toEqual([3]);
  expect(wrong('a0 a1 a2 b0 b1', [{ life: 'b', from: 0 }])).toEqual([5]);
});
