import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { faulty, isAlive, node, reference } from '../../agent/mcp/support.ts';
import { scratch } from '../../support/home.ts';
import { inOrder } from '../../support/model.ts';
import { until } from '../../support/wait.ts';
import { echo } from '../../support/world.ts';
import { startAssistant } from './support.ts';

test('bad servers block neither the chat nor a good one, /status names them, and processes do not pile up', async () => {
  const [mute, good] = [faulty('mute', { connect_timeout: 30 }), faulty('plain', { trusted: true, timeout: 1 })];
  const missing = { command: join(scratch(), 'missing') };
  const bot = await startAssistant({ mcp_servers: { mute: mute.config, missing, good: good.config } });
  await until(async () => /MCP good: .*tools/.test((await bot.ask('/status')).text));
  bot.clock.advance(5000);
  expect((await bot.ask('/status')).text).toMatch(/MCP mute: connecting.*\nMCP missing: not connected/);

  const answer = `result: ${good.pids().at(-1)}`;
  for (let session = 0; session < 20; session++) {
    expect((await bot.use('mcp__good__pid')).text).toContain(answer);
    await bot.ask('/new');
  }
  expect((await bot.use('mcp__good__hang')).text).toMatch(/timed out|no answer/i);
  await bot.restart(() => {
    expect([...good.pids(), ...mute.pids()].filter(isAlive)).toEqual([]);
    bot.configure({});
  });
});

test('tools past the size limit are loaded on demand, and one that writes asks first', async () => {
  const folder = scratch();
  const files = node(reference('filesystem'), folder);
  const mcp_servers = { first: files, second: files, last: files };
  const { ask, press, model, toolNames } = await startAssistant({ mcp_servers });
  await ask('hello');
  expect(toolNames()).toContain('find_tools');
  expect(toolNames()).not.toContain('mcp__last__write_file');

  const args = { path: join(folder, 'note.txt'), content: 'seeds' };
  model.answer = inOrder(
    { calls: [{ name: 'find_tools', args: { query: 'last write file' } }] },
    { calls: [{ name: 'mcp__last__write_file', args }] },
    echo,
  );
  const question = await ask('write a note');
  expect(toolNames()).toContain('mcp__last__write_file');
  expect(question.text).toContain('"content": "seeds"');
  expect(existsSync(args.path)).toBe(false);
  await press(question, 'Approve');
  expect(readFileSync(args.path, 'utf8')).toBe('seeds');
  await ask('thanks');
  expect(toolNames()).not.toContain('mcp__last__write_file');
  expect(model.refused).toEqual([]);
});
