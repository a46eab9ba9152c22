import { expect, test } from 'vitest';
import { DAY, HOUR } from '../../../src/util/clock.ts';
import { ManualClock } from '../../support/clock.ts';
import { inOrder, never } from '../../support/model.ts';
import { gate, until } from '../../support/wait.ts';
import { makeWorld } from '../../support/world.ts';
import { calendarClock, taken, toolOf } from './support.ts';

const usage = { input: 900, output: 100, cached: 400 };
const costing = () => ({ text: 'ok', usage });
const price = { input: 1000, output: 1000 };

test('/usage shows tokens and cost for today, this month and each chat, summaries included', async () => {
  const world = await makeWorld({ provider: { price: { input: 10, output: 50, cached: 1 } } }, costing);
  const clock = calendarClock();
  await world.embed({ clock });
  await world.ask('@conure yesterday', { chat: -5 });
  clock.advance(DAY);
  await world.ask('today');
  await world.ask('/compact');
  const { text } = await world.ask('/usage');
  expect(text).toContain('Today: 1,800 in (800 cached), 200 out, 2 calls, cost 0.0208');
  expect(text).toContain('This month: 2,700 in (1,200 cached), 300 out, 3 calls, cost 0.0312');
  expect(text).toMatch(/this chat: 1,800 in.*\ntelegram_-5: 900 in/);
});

test('a stopped call is counted too', async () => {
  const world = await makeWorld({}, inOrder(never, costing));
  await world.embed();
  world.tg.say('slow');
  await until(() => world.model.requests.length === 1);
  await world.ask('/stop');
  await world.ask('hi');
  expect((await world.ask('/usage')).text).toMatch(/Today: .* 2 calls/);
});

test.each([{ daily_tokens: 10_000 }, { daily_cost: 10 }])(
  'a budget of %o warns once near its end, then refuses until midnight, also after a restart',
  async (budget) => {
    const world = await makeWorld({ budget, provider: { price }, agent: { timezone: 'Asia/Tokyo' } }, costing);
    const { tg, model, ask } = world;
    const clock = calendarClock('2026-06-01T14:00:00Z');
    const { app } = await world.embed({ clock });
    for (let turn = 1; turn <= 10; turn++) {
      tg.say('hi');
      await until(() => tg.matching(/^ok$/).length === turn);
      expect(tg.matching("of today's budget is used")).toHaveLength(turn < 8 ? 0 : 1);
    }
    await app.stop();
    await world.embed({ clock });
    expect((await ask('more')).text).toMatch(/budget is spent.*resets at midnight \(Asia\/Tokyo\)/);
    expect((await ask('/compact')).text).toContain('budget is spent');
    expect((await ask('/usage')).text).toContain('10 calls');
    expect((await ask('/new')).text).toContain('new conversation');
    expect(model.requests).toHaveLength(10);
    clock.advance(HOUR);
    expect((await ask('a new day')).text).toBe('ok');
  },
);

test('the budget is checked between the steps of a turn', async () => {
  const world = await makeWorld({ budget: { daily_tokens: 2000 } }, () => ({ calls: [{ name: 'ping' }], usage }));
  await world.embed({ tools: [toolOf('ping', () => 'pong')] });
  world.tg.say('go');
  await world.tg.waitFor('budget is spent');
  expect(world.model.requests).toHaveLength(2);
});

test.each([
  ['many chats', { budget: { daily_tokens: 2500 } }, 42],
  ['many chats of one guest', { budget: { guest_daily_tokens: 2500 }, telegram: { unknown_users: 'allow' } }, 7],
])('%s at once overshoot a nearly spent budget by one call at most', async (_name, sections, user) => {
  const answer = gate<object>();
  const world = await makeWorld(sections, () => answer.opened);
  await world.embed();
  for (let chat = -1; chat >= -10; chat--) world.tg.say('@conure hi', { chat, user });
  await taken(world);
  await until(() => world.model.requests.length > 0);
  answer.open(costing());
  await until(() => world.tg.matching(/^ok$|^Today's budget is spent|^You have used/).length === 10);
  expect(world.model.requests).toHaveLength(3);
});

test('a roomy budget lets chats run side by side, and a refused call holds none of it', async () => {
  const world = await makeWorld({ budget: { daily_tokens: 60_000 } }, () => ({ status: 401 }));
  await world.embed();
  for (let turn = 0; turn < 5; turn++) await world.ask('hi');
  const answer = gate<string>();
  world.model.answer = () => answer.opened;
  for (const chat of [-1, -2, -3]) world.tg.say('@conure hi', { chat });
  await until(() => world.model.requests.length === 8);
  answer.open('ok');
  await until(() => world.tg.matching(/^ok$/).length === 3);
});

test('an idle Conure makes no model call', async () => {
  const world = await makeWorld({ scheduler: { enabled: true } });
  const clock = new ManualClock();
  await world.embed({ clock });
  await world.ask('hi');
  for (let hours = 0; hours < 48; hours += 6) {
    clock.advance(6 * HOUR);
    const before = world.tg.messages.length;
    world.tg.say('/help');
    await until(() => world.tg.messages.length > before || void clock.advance(250));
  }
  expect(world.model.requests).toHaveLength(1);
});

test('a scheduled run is counted for its chat', async () => {
  const task = { prompt: 'water the fern', schedule_type: 'once', schedule_value: '2026-06-01T12:00:20Z' };
  const calls = [{ name: 'schedule_task', args: task }];
  const world = await makeWorld(
    { scheduler: { enabled: true } },
    inOrder({ calls, usage }, costing, { text: 'It is time.', usage }),
  );
  const clock = new ManualClock();
  await world.embed({ clock });
  await world.ask('remind me');
  clock.advance(20_000);
  await world.tg.waitFor('It is time.');
  expect((await world.ask('/usage')).text).toMatch(/this chat: 2,700 in .* 3 calls/);
});
