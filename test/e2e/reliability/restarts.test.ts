import { appendFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { inOrder, never } from '../../support/model.ts';
import { until } from '../../support/wait.ts';
import { makeWorld, obedient, wordsOf } from '../../support/world.ts';
import { database, programs, taken, textsTo } from './support.ts';

test('an answered update that comes again after a kill is not answered again, and a lower id is still new', async () => {
  const world = await makeWorld();
  const { tg, model, ask } = world;
  const bot = await world.start();
  const first = tg.say('one');
  await tg.waitFor('re: one');
  const unsent = database(world).prepare('SELECT 1 FROM outbox');
  await until(() => !unsent.get());
  await bot.kill();
  tg.redeliver(first);
  await world.embed();
  await ask('two');
  await taken(world);
  tg.updates.nextId = 5;
  await ask('three');
  expect(textsTo(world)).toEqual(['re: one', 're: two', 're: three']);
  expect(model.requests).toHaveLength(3);
});

test('after a kill a stalled turn resumes, and a stored reply goes on from its first unsent part', async () => {
  const long = ['first', 'second', 'third'].map((word) => `${word} ${'x'.repeat(3000)}`).join('\n\n');
  const world = await makeWorld({}, ({ last }) => (last.text.includes('long') ? long : never()));
  const { tg, model } = world;
  tg.fault = (method, { text }) =>
    method === 'sendMessage' && text?.startsWith('second') ? [502, 'Bad Gateway'] : undefined;
  const bot = await world.start();
  tg.say('@conure stalled', { chat: -5, topic: 31 });
  tg.say('@conure long', { chat: -6, topic: 31 });
  await until(() => model.requests.length === 2 && tg.callsTo('sendMessage').length >= 2);
  await taken(world);
  await bot.kill();

  tg.fault = undefined;
  model.answer = obedient;
  await world.embed();
  expect(await tg.waitFor('re: stalled')).toMatchObject({ chat: -5, topic: 31 });
  await tg.waitFor('third');
  expect(tg.matching('', -6).map(({ text, topic }) => `${text.split(' ')[0]} ${topic}`)).toEqual([
    'first 31',
    'second 31',
    'third 31',
  ]);
  expect(model.requests).toHaveLength(3);
});

test('a backlog from before the start reaches the model in order', async () => {
  const world = await makeWorld();
  for (const text of ['one', 'two', 'three']) world.tg.say(text);
  await world.embed();
  await world.tg.waitFor('three');
  const heard = world.model.requests.at(-1).messages.filter(({ role }) => role === 'user');
  expect(heard.map(({ text }) => wordsOf(text)).join(' ')).toMatch(/^one\s+two\s+three$/);
  expect(world.tg.calls.filter(({ params }) => params.drop_pending_updates || params.offset < 0)).toEqual([]);
});

test('a kill repeats neither a finished call nor a running command, and every call has its result', async () => {
  const { gateway, call, pids } = programs();
  const callOf = (name) => ({ name: 'host_execute', args: JSON.parse(call(name).replace(/^\S+ \S+ /, '')) });
  const world = await makeWorld({ gateway }, inOrder({ calls: [callOf('quick'), callOf('slow')] }, obedient));
  const bot = await world.start();
  world.tg.say('work');
  await until(() => pids().length === 2);
  await bot.kill();

  await world.embed();
  await world.tg.waitFor('outcome is unknown');
  expect((await world.ask('hello')).text).toBe('re: hello');
  expect(world.model.requests).toHaveLength(3);
  expect(world.model.requests[1].messages[2].text).toBe('ran');
  expect(pids()).toHaveLength(2);
  expect(world.model.refused).toEqual([]);
});

test('an input is set aside after five deaths, but not what came later or ran beside it', async () => {
  const world = await makeWorld({ telegram: { allowed_users: [42, 43] } }, never);
  const { tg, model } = world;
  const tries = (word: string) => model.requests.filter((request) => JSON.stringify(request.raw).includes(word)).length;
  tg.say('poison');
  tg.say('bystander', { user: 43 });
  for (let deaths = 1; deaths <= 5; deaths++) {
    const bot = await world.start();
    await until(() => tries('poison') === deaths && tries('bystander') >= Math.min(deaths, 3));
    if (deaths === 2) tg.say('later');
    await taken(world);
    await bot.kill();
  }
  model.answer = obedient;
  const { logs } = await world.embed();
  await Promise.all([tg.waitFor('re: later'), tg.waitFor('re: bystander')]);
  expect(textsTo(world)).toEqual([expect.stringMatching(/^I set aside "poison": .* 5 times/), 're: later']);
  expect(tries('poison')).toBe(5);
  expect(JSON.stringify(logs)).toContain('An input was set aside');
});

test('a turn that goes on dying after an approval is set aside too', async () => {
  const { gateway, call, pids } = programs();
  const world = await makeWorld({ gateway }, (request) => (request.last.role === 'tool' ? never() : obedient(request)));
  const { tg, model } = world;
  let bot = await world.start();
  tg.press(await world.ask(call('guarded')), 'Approve');
  await until(() => model.requests.length === 2);
  await bot.kill();
  // Stands for four more deaths, each of which would take a start.
  database(world).exec('UPDATE turns SET attempts = 4');
  bot = await world.start();
  await until(() => model.requests.length === 3);
  await bot.kill();
  await world.embed();
  await tg.waitFor(/I set aside .* may have been done/);
  expect(pids()).toHaveLength(1);
});

test('a torn last line in a session log does not spoil the next', async () => {
  const world = await makeWorld();
  await world.embed();
  await world.ask('one');
  const file = join(world.home.data, 'sessions/telegram_42.jsonl');
  appendFileSync(file, '{"v":1,"role":"us');
  await world.ask('two');
  const lines = readFileSync(file, 'utf8').trim().split('\n').slice(3);
  expect(lines.map((line) => JSON.parse(line).content)).toEqual(['two', 're: two']);
});

const FAILURES = {
  // SQLite gives up the whole transaction when the disk is full, as this does.
  'a full disk': "SELECT RAISE(ROLLBACK, 'database or disk is full')",
  // A deferred constraint lets every statement pass, and fails the COMMIT itself.
  'a failed commit': 'INSERT INTO orphans VALUES (1)',
};

async function worldThatFails(failure: string, when: string) {
  const world = await makeWorld();
  const { logs } = await world.embed();
  const db = database(world);
  db.exec(`CREATE TABLE parents (id INTEGER PRIMARY KEY);
    CREATE TABLE orphans (id REFERENCES parents DEFERRABLE INITIALLY DEFERRED);
    CREATE TRIGGER failing ${when} BEGIN ${failure}; END`);
  const failed = (words: string) => until(() => logs.some((line) => line.includes(words)), words);
  return { world, failed, mend: () => db.exec('DROP TRIGGER failing') };
}

test.each(Object.entries(FAILURES))('%s confirms nothing to Telegram', async (_name, failure) => {
  const { world, failed, mend } = await worldThatFails(failure, 'AFTER INSERT ON inbox');
  const { tg, model } = world;
  tg.say('precious');
  await failed('messages cannot be stored');
  const polls = tg.callsTo('getUpdates').length;
  await until(() => tg.callsTo('getUpdates').length > polls);
  expect(tg.unconfirmed()).toBe(1);
  expect(model.requests).toEqual([]);
  mend();
  await tg.waitFor('re: precious');
  expect(model.requests).toHaveLength(1);
});

test.each([
  ['an answer that cannot be stored yet is not paid for twice', 'AFTER INSERT ON outbox', 'could not be stored'],
  ['a part whose sending cannot be recorded yet is not sent twice', 'AFTER DELETE ON outbox', 'Work failed'],
])('%s', async (_name, when, logged) => {
  const { world, failed, mend } = await worldThatFails(FAILURES['a full disk'], when);
  world.tg.say('one');
  await failed(logged);
  mend();
  await world.tg.waitFor('re: one');
  await world.ask('two');
  expect(textsTo(world)).toEqual(['re: one', 're: two']);
  expect(world.model.requests).toHaveLength(2);
});
