import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { DAY } from '../../../src/util/clock.ts';
import { type Answer, inOrder } from '../../support/model.ts';
import { GROUP, startAssistant } from './support.ts';

test('what is remembered outlasts /new, stays in private, and is bounded with a notice', async () => {
  const { use, ask, model, home } = await startAssistant({ agent: { max_memory_bytes: 1000 } });
  await use('remember', { fact: 'Likes tea' });
  await use('edit_file', { file_path: 'MEMORY.md', old_string: 'tea', new_string: 'oolong' });
  await ask('/new');
  await ask('hello');
  expect(model.requests.at(-1).system).toContain('Likes oolong');
  expect(model.requests.at(-1).system).not.toContain('a group chat');
  await ask('@Conure hello', GROUP);
  expect(model.requests.at(-1).system).not.toContain('oolong');

  expect((await use('remember', { fact: 'x'.repeat(995) })).text).toMatch(/merge|remove/i);
  expect(readFileSync(join(home.workspace, 'MEMORY.md'), 'utf8')).not.toContain('xxx');
  home.write('workspace/MEMORY.md', 'A fact.\n'.repeat(200));
  await ask('hello');
  expect(model.requests.at(-1).system).toContain('MEMORY.md is cut here, at 1000 bytes');
});

test("search_history finds what was said before /new, with its date, only in an owner's private chat", async () => {
  const { use, ask, model, clock } = await startAssistant({ agent: { timezone: 'Asia/Shanghai' } });
  const { answer } = model;
  model.answer = () => 'Noted.';
  await ask('我下周要去北京吃烤鸭。');
  clock.advance(DAY);
  await ask(`Мы говорили о разном. ${'Слово. '.repeat(150)}Мы завели собаку. ${'Слово. '.repeat(150)}`);
  await ask('/new');
  model.answer = answer;

  expect((await use('search_history', { query: '“北京”？' })).text).toMatch(
    /^result: Mon 2026-06-01 20:00 \+08:00, telegram_42, user: .*烤鸭/,
  );
  expect((await use('search_history', { query: 'мы: "СОБАКА*' })).text).toMatch(/^result: Tue 2026-06-02.*собаку/);
  expect((await use('search_history', { query: '?!' })).text).toContain('No past message');
  expect((await use('search_history', { query: '北京' }, GROUP)).text).toContain("only for an owner's private chat");
});

test('read_result pages through a cut result, in its own thread only', async () => {
  const text = Array.from({ length: 900 }, (_, index) => `${index}😀`).join('');
  const { ask, use, model } = await startAssistant({ agent: { max_tool_output: 2000 } });
  const { answer } = model;
  const pages: string[] = [];
  let id = '';
  const readOn: Answer = ({ last }) => {
    const [, page, found, offset] = /^(.*?)(?:\n\[.*id="(.*)", offset=(\d+)\)\])?$/s.exec(last.text) ?? [];
    pages.push(page);
    id = found ?? id;
    return found ? { calls: [{ name: 'read_result', args: { id, offset: Number(offset) } }] } : 'Read.';
  };
  model.answer = inOrder({ calls: [{ name: 'task', args: { prompt: 'Write a long report' } }] }, text, readOn);
  await ask('go');
  expect(pages.length).toBeGreaterThan(2);
  expect(pages.join('')).toBe(text);

  model.answer = answer;
  await ask('/new');
  expect((await use('read_result', { id })).text).toContain('has no result');
});
