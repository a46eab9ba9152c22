import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { openStore } from '../../src/store/store.ts';
import { makeHome } from '../support/home.ts';

async function open() {
  const store = await openStore(makeHome().runtime());
  onTestFinished(() => store.close());
  return {
    add: (...texts: string[]) =>
      store.threads.append(
        'telegram_42',
        texts.map((text) => ({ message: { role: 'user', text }, at: 0 })),
      ),
    find: async (query: string) => (await store.threads.search(query, 5)).map(({ message }) => message.text),
  };
}

test('a message is found in any script, whatever its case, accents, endings and neighbours', async () => {
  const { add, find } = await open();
  const cases = [
    ['我下周要去北京吃烤鸭。', '北京', '烤鸭', '鸭', '“北京”的烤鸭？'],
    ['Мы завели собаку, её зовут Ёлка', 'СОБАКА', 'елка'],
    ['Заказ №517 готов', '517'],
    ['I ❤️parrots', 'parrots'],
    ['東京でラーメンを食べた', 'ラーメン', 'ﾗｰﾒﾝ'],
    ['서울에서 만나요', '서울'],
    ['ฉันชอบกินข้าวผัด', 'ข้าวผัด'],
    ['שָׁלוֹם עולם', 'שלום'],
    ['Das Café in der Hauptstraße', 'cafe', 'HAUPTSTRASSE'],
    ['Mail ann@example.com about C++', '"ann@example.com" (C++', 'NOT mail* OR:^'],
  ];
  await add(...cases.map(([text]) => text));
  for (const [text, ...queries] of cases) {
    for (const query of queries) expect((await find(query))[0], query).toBe(text);
  }
  expect(await find('?!*')).toEqual([]);
});

test('exact words come before other endings, and the time and name before a message are not searched', async () => {
  const { add, find } = await open();
  await add('two parrots', 'one parrot', '[Mon 2026-06-01 12:00 +00:00] [Ann]: hello');
  expect(await find('parrots')).toEqual(['two parrots', 'one parrot']);
  await add('a cat', 'the category', '北京', '北京烤鸭');
  expect(await find('cat')).toEqual(['a cat', 'the category']);
  expect(await find('北京')).toEqual(['北京烤鸭', '北京']);
  expect(await find('Ann 2026')).toEqual([]);
});

test.each([1, 31, 32, 33, 60])('the start of %i different words finds the newest of them', async (count) => {
  const { add, find } = await open();
  const words = Array.from({ length: count }, (_, index) => `ab${'c'.repeat(index % 3)}я${index}`);
  await add('aa', ...words.map((word) => `${word} tea`), 'ac tea', 'ab1 coffee');
  expect(await find('tea ab')).toEqual(
    words
      .map((word) => `${word} tea`)
      .reverse()
      .slice(0, 5),
  );
});

test('any word is found between any punctuation, and no query fails', async () => {
  const { add, find } = await open();
  const word = fc.stringMatching(/^([a-zA-Z0-9]{1,50}|[а-яА-Я]{1,9}|[α-ωΑ-Ρ]{1,9}|[一-龥]{1,5}|[ぁ-ん]{1,5})$/);
  const gap = fc.string({ unit: fc.constantFrom(...' "\'*()-:^{}+\\%_&|!，。«»№™\0\n', '❤️', '😀'), minLength: 1 });
  const anything = fc.string({ unit: 'binary' });
  await fc.assert(
    fc.asyncProperty(word, gap, gap, anything, async (wanted, before, after, noise) => {
      const text = `${noise}${before}${wanted}${after}`;
      await add(text);
      expect((await find(after + wanted.toUpperCase() + before))[0]).toBe(text);
      await find(noise);
    }),
    { seed: 6, numRuns: 150 },
  );
});
