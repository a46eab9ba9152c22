import { expect, test } from 'vitest';
import { HOUR } from '../../../src/util/clock.ts';
import { inOrder, never } from '../../support/model.ts';
import { until } from '../../support/wait.ts';
import { echo, obedient } from '../../support/world.ts';
import { call, GROUP, startAssistant } from './support.ts';

const calls = (name: string, args = {}) => ({ calls: [{ name, args }] });

async function startWithTiers() {
  const bot = await startAssistant();
  const tier = (model: string, name: string, more = {}) => [model, bot.model.provider({ name, model, ...more })];
  const tiers = Object.fromEntries([
    tier('standard', 'openai'),
    tier('expert', 'anthropic'),
    tier('wide', 'google-genai'),
    tier('deep', 'openai', { api: 'responses' }),
    tier('lite', 'ollama'),
  ]);
  const model_router = { enabled: true, summary_tier: 'lite', tiers };
  await bot.restart(() => bot.configure({ model_router, scheduler: { enabled: true } }));
  return { ...bot, used: () => bot.model.requests.splice(0).map(({ model }) => model) };
}

test('a tier is chosen for a conversation, a task and summaries', async () => {
  const { ask, use, used, tg, clock, restart } = await startWithTiers();
  expect((await ask('/model nope')).text).toMatch(/no tier "nope".*standard: .*\(in use\)/s);
  await ask('/model Expert');
  await restart(() => {});
  await ask('hello');
  await ask('@Conure hello', GROUP);
  await ask('/compact');
  await ask('/new');
  await ask('hello');
  expect(used()).toEqual(['expert', 'standard', 'lite', 'expert']);

  const task = { prompt: 'check', schedule_type: 'interval', schedule_value: '3600' };
  expect((await use('schedule_task', { ...task, model_tier: 'nope' })).text).toContain('Invalid arguments');
  await use('schedule_task', { ...task, model_tier: 'deep' });
  used();
  clock.advance(HOUR);
  await tg.waitFor(/^re: check/);
  expect(used()).toEqual(['deep']);
});

test('switch_model lasts for the turn, and the history stays valid for every provider', async () => {
  const { ask, used, model } = await startWithTiers();
  const order = ['expert', 'wide', 'deep', 'lite', 'expert', 'deep', 'wide'];
  const switches = order.map((tier) => ({
    reasoning: 'Thinking it over.',
    calls: [{ name: 'ls' }, { name: 'switch_model', args: { tier } }],
  }));
  model.answer = inOrder(...switches, 'done');
  expect((await ask('go')).text).toBe('done');
  await ask('and now?');
  expect(used()).toEqual(['standard', ...order, 'standard']);
  for (const tier of ['expert', 'wide', 'deep', 'lite']) {
    await ask(`/model ${tier}`);
    expect((await ask('again')).text).toBe('done');
    expect(model.requests.at(-1).messages.filter(({ role }) => role === 'tool')).toHaveLength(14);
  }
  expect(model.refused).toEqual([]);
});

test('a helper starts fresh, has the same rights, goes one level deep, and leaves only its report', async () => {
  const { ask, use, model, home } = await startAssistant({ telegram: { unknown_users: 'allow' } });
  home.write('workspace/MEMORY.md', 'a private fact');
  const read = { prompt: call('read_file', { file_path: 'MEMORY.md' }) };
  await ask('earlier words');
  expect((await use('task', read)).text).toMatch(/^result: result: .*a private fact/s);
  const helper = model.requests.at(-3);
  expect(helper.messages.map(({ text }) => text)).toEqual([read.prompt]);
  expect(helper.tools.map(({ name }) => name)).not.toContain('task');
  expect(model.requests.at(-1).messages.filter(({ role }) => role === 'tool')).toHaveLength(1);

  expect((await use('task', read, GROUP)).text).toContain("only in an owner's private chat");
  expect(model.requests.at(-2).system).not.toContain('a private fact');
  expect((await use('task', read, { user: 7 })).text).toContain('only for owners');
  expect((await use('task', { prompt: call('task', read) })).text).toContain('cannot hand its job on');
});

test("a helper's call waits for approval, across a restart", async () => {
  const gateway = { enabled: true, bridges: { host: { rules: [{ command: 'echo', action: 'confirm' }] } } };
  const { use, press, restart } = await startAssistant({ gateway });
  const job = { prompt: call('host_execute', { bridge: 'host', command: 'echo done' }) };
  expect((await press(await use('task', job), 'Deny')).text).toContain('denied');
  const question = await use('task', job);
  await restart(() => {});
  expect((await press(question, 'Approve')).text).toBe('result: result: done');
});

test('/stop ends a helper, and the chat goes on', async () => {
  const { ask, tg, model } = await startAssistant(
    {},
    { answer: inOrder(calls('task', { prompt: 'job' }), never, echo) },
  );
  tg.say('go');
  const stalled = await until(() => model.requests[1]);
  await ask('/stop');
  await until(() => stalled.aborted);
  expect((await ask('hello')).text).toBe('re: hello');
  expect(model.refused).toEqual([]);
});

test('a helper that never finishes is stopped by the limit on rounds, and by the budget', async () => {
  const { use, tg, model } = await startAssistant({
    agent: { max_tool_iterations: 3 },
    budget: { daily_tokens: 50_000 },
  });
  model.answer = (request) =>
    request.system.includes('You are a helper') ? { ...calls('ls'), usage: { input: 10_000 } } : obedient(request);
  expect((await use('task', { prompt: 'job' })).text).toContain('I stopped after 3 rounds');
  tg.say(call('task', { prompt: 'job' }));
  await tg.waitFor("Today's budget is spent");
  expect(model.requests).toHaveLength(7);
});
