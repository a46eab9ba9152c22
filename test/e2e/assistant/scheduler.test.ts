import { expect, onTestFinished, test } from 'vitest';
import { openStore } from '../../../src/store/store.ts';
import { DAY, HOUR, MINUTE } from '../../../src/util/clock.ts';
import { ManualClock } from '../../support/clock.ts';
import { makeHome } from '../../support/home.ts';
import { type Answer, inOrder, never, type SeenRequest } from '../../support/model.ts';
import { gate, until } from '../../support/wait.ts';
import { echo, makeWorld, obedient, wordsOf } from '../../support/world.ts';
import { call, GROUP, startAssistant } from './support.ts';

const isRun = ({ messages }: SeenRequest) => messages[0].text.includes('NOTHING_TO_REPORT');

/** `job` answers scheduled runs, and the obedient model the chat. */
async function start(job: Answer = () => 'report', sections = {}, at?: string) {
  const answer: Answer = (request) => (isRun(request) ? job(request) : obedient(request));
  const bot = await startAssistant({ scheduler: { enabled: true }, ...sections }, { answer, at });
  const store = await openStore({ ...bot.home.runtime(), clock: bot.clock });
  onTestFinished(() => store.close());

  async function schedule(type: string, value: string | number, more = {}, where = {}) {
    const args = { prompt: 'check', schedule_type: type, schedule_value: value, ...more };
    const { text } = await bot.use('schedule_task', args, where);
    return { text, id: /Scheduled (\w+):/.exec(text)?.[1] ?? '' };
  }
  const outcomes = async (id: string) => (await store.tasks.runs(id, 99)).map(({ outcome }) => outcome).reverse();
  /** Moves the clock on, and waits until the task has one more run in its history. */
  async function tick(id: string, time: number | string) {
    const before = (await outcomes(id)).length;
    if (typeof time === 'string') bot.clock.advanceTo(time);
    else bot.clock.advance(time);
    await until(async () => (await outcomes(id)).length > before, 'a run');
  }
  /** Replies leave in order, so whatever was stored before this one has arrived. */
  const status = async (id: string) => {
    const before = bot.tg.matching(/^\w+: "/).length;
    bot.tg.say(`/tasks ${id}`);
    return (await until(() => bot.tg.matching(/^\w+: "/)[before])).text;
  };
  return { ...bot, store, schedule, outcomes, tick, status, runs: () => bot.model.requests.filter(isRun) };
}

test('a change of the clocks neither moves, repeats nor drops a run', async () => {
  const bot = await start(undefined, { agent: { timezone: 'Europe/Berlin' } }, '2026-10-23T06:00Z');
  const weekdays = await bot.schedule('cron', '0 9 * * 1-5', { verbatim: true });
  expect(weekdays.text).toContain('next run Fri 2026-10-23 09:00 +02:00 (Europe/Berlin)');
  await bot.tick(weekdays.id, '2026-10-23T07:00Z');
  expect(await bot.status(weekdays.id)).toContain('next run Mon 2026-10-26 09:00 +01:00');

  bot.clock.advanceTo('2026-10-24T12:00Z');
  const { id } = await bot.schedule('cron', '30 2 * * *', { verbatim: true });
  await bot.tick(id, '2026-10-25T00:30Z');
  expect(await bot.status(id)).toContain('next run Mon 2026-10-26 02:30 +01:00');
  await bot.tick(weekdays.id, '2026-10-26T08:00Z');
  expect(await bot.status(weekdays.id)).toMatch(/Mon 2026-10-26 09:00 \+01:00: delivered\n/);
  await until(async () => (await bot.outcomes(id)).length === 2);
  await bot.tick(id, '2027-03-27T12:00Z');
  await bot.tick(id, '2027-03-28T01:00Z');
  expect(await bot.status(id)).toMatch(/Sun 2027-03-28 03:00 \+02:00: delivered\n/);
});

test('a reminder keeps its own zone, and reaches its topic as written with no model call', async () => {
  const bot = await start();
  const reminder = { prompt: 'Buy *milk* <now>', verbatim: true, timezone: 'Asia/Kolkata' };
  const { id, text } = await bot.schedule('once', '2026-06-01T17:30:20', reminder, { ...GROUP, topic: 31 });
  expect(text).toContain('next run Mon 2026-06-01 17:30 +05:30');
  await until(() => bot.clock.waits.includes(20_000), 'a sleep until it is due');
  await bot.tick(id, 20_000);
  expect(await bot.tg.waitFor(/^Buy/)).toMatchObject({ text: reminder.prompt, chat: -5, topic: 31, entities: [] });
  expect(bot.model.requests).toHaveLength(2);
  expect((await bot.ask('/tasks')).text).toBe('No tasks are scheduled.');
});

test('what fell due during downtime runs once, marked late, and the miss is recorded', async () => {
  const bot = await start();
  const reminder = await bot.schedule('once', '2026-06-01T12:05', { prompt: 'Stretch', verbatim: true });
  const hourly = await bot.schedule('interval', 3600);
  await bot.restart(() => bot.clock.advance(3.5 * HOUR));
  await Promise.all([bot.tg.waitFor(/^Stretch/), bot.tg.waitFor(/^report/)]);
  expect(await bot.status(hourly.id)).toMatch(/next run .* 16:00.*\n.* 15:30.*delivered. Late: this was due .* 13:00/);
  expect(await bot.outcomes(reminder.id)).toEqual(['delivered']);
  expect(bot.tg.matching(/^Stretch/)).toMatchObject([{ text: expect.stringMatching(/Late: this was due .* 12:05/) }]);
  expect(bot.runs()).toHaveLength(1);
});

test("a job that is killed halfway is delivered once, whatever the machine's zone", async () => {
  const sections = { scheduler: { enabled: true, min_interval: 1 } };
  const world = await makeWorld(sections, (request) => (isRun(request) ? never() : obedient(request)), {
    TZ: 'America/St_Johns',
  });
  const bot = await world.start();
  const schedule = (schedule_type: string, schedule_value: string, more = {}) =>
    world.ask(call('schedule_task', { prompt: 'check', schedule_type, schedule_value, ...more }));
  expect((await schedule('cron', '30 2 * * *', { timezone: 'Asia/Tokyo', verbatim: true })).text).toContain(
    '02:30 +09:00',
  );
  expect((await schedule('once', '2099-01-01T09:00')).text).toContain('09:00 -03:30 (America/St_Johns)');
  const id = /Scheduled (\w+):/.exec((await schedule('interval', '1')).text)?.[1];
  await until(() => world.model.requests.some(isRun));
  await bot.kill();

  world.model.answer = () => 'report';
  const clock = new ManualClock(Date.now() + 3 * HOUR);
  await world.embed({ clock });
  expect((await world.tg.waitFor(/^report/)).text).toContain('Late: this was due');
  await until(async () => (await world.ask(`/tasks ${id}`)).text.includes('skipped'));
  expect(world.tg.matching(/^report/)).toHaveLength(1);
});

test('a slow job runs once, and its chat does not wait for it', async () => {
  const done = gate<string>();
  const bot = await start(() => done.opened, { provider: { timeout: 600 } });
  const { id } = await bot.schedule('interval', 60);
  bot.clock.advance(MINUTE);
  await until(() => bot.runs().length === 1);
  for (let tick = 0; tick < 3; tick++) await bot.tick(id, MINUTE);
  expect((await bot.ask('hello')).text).toBe('re: hello');
  done.open('report');
  expect((await bot.tg.waitFor(/^report/)).text).toBe('report');
  expect(await bot.outcomes(id)).toEqual(['skipped', 'skipped', 'skipped', 'delivered']);
  expect(bot.runs()).toHaveLength(1);
});

test.each([400, 401])('a job that fails with %i is recorded, told once, paused, and can be resumed', async (status) => {
  let broken = true;
  const bot = await start(() => (broken ? { status } : 'report'));
  const { id } = await bot.schedule('interval', 1800);
  for (let run = 0; run < 5; run++) await bot.tick(id, 30 * MINUTE);
  bot.clock.advance(48 * HOUR);
  expect(await bot.status(id)).toContain('paused, failed 5 times in a row');
  expect(await bot.outcomes(id)).toEqual(Array(5).fill('failed'));
  expect(bot.tg.matching(/^The task/)).toHaveLength(1);
  expect(bot.runs()).toHaveLength(5);

  broken = false;
  await bot.press(await bot.ask('/tasks'), 'Resume');
  await bot.tick(id, 30 * MINUTE);
  expect((await bot.tg.waitFor(/^report/)).text).toBe('report');
});

test('a run under which Conure keeps dying counts towards the pause', async () => {
  const bot = await start(never, { scheduler: { enabled: true, pause_after_failures: 1 } });
  const { id } = await bot.schedule('interval', 3600);
  // Stands for a run that was begun five times, each of which would take a start.
  await bot.restart(async () => {
    bot.clock.advance(HOUR);
    const origin = {
      channel: 'telegram',
      chatId: '42',
      isPrivate: true,
      sender: { id: '42', name: 'Ann' },
      taskId: id,
    };
    const [at, next] = [bot.clock.now(), bot.clock.now() + HOUR];
    await bot.store.tasks.fire({ kind: 'task', key: 'run', origin, at, taskId: id, dueAt: at }, next);
    await bot.store.turns.claim(`task_${id}`);
    await bot.store.db.run('UPDATE turns SET attempts = 5');
  });
  await bot.tg.waitFor(/^The task \w+ \("check"\) failed\. Conure broke off 5 times.* It is paused/);
  expect(await bot.status(id)).toContain('paused, failed 1 time in a row');
  expect(bot.runs()).toEqual([]);
});

test('a task that is over is deleted 30 days after its last run, and an open one never', async () => {
  const bot = await start();
  const { id: done } = await bot.schedule('once', '2026-06-11T12:00', { verbatim: true });
  const { id: cancelled } = await bot.schedule('interval', 3600);
  const { id: open } = await bot.schedule('once', '2027-06-01T12:00');
  await bot.use('cancel_task', { task_id: cancelled });
  const keptAfter = async (days: number) => {
    bot.clock.advance(days * DAY);
    await bot.store.tidy();
    return (await Promise.all([done, cancelled, open].map((id) => bot.store.tasks.get(id)))).flatMap(
      (task) => task?.id ?? [],
    );
  };
  await bot.tick(done, 10 * DAY);
  expect(await keptAfter(0)).toEqual([done, cancelled, open]);
  expect(await keptAfter(29)).toEqual([done, open]);
  expect(await keptAfter(2)).toEqual([open]);
  expect(await bot.outcomes(done)).toEqual([]);
});

test('the chat remembers what a job delivered, even after /new, and nothing of a silent run', async () => {
  const bot = await start(inOrder('**NOTHING_TO_REPORT**.', 'Shall I book table 7?'));
  const { id } = await bot.schedule('interval', 3600);
  await bot.ask('/new');
  await bot.tick(id, HOUR);
  await bot.tick(id, HOUR);
  await bot.tg.waitFor('table 7');
  await bot.ask('yes');
  expect(bot.model.requests.at(-1).messages.map(({ text }) => wordsOf(text))).toEqual([
    'check',
    'Shall I book table 7?',
    'yes',
  ]);
  expect(await bot.outcomes(id)).toEqual(['silent', 'delivered']);
  expect(bot.tg.matching('NOTHING')).toEqual([]);
});

test('the idle bill: runs do not grow with the chat, and the budget stops them until the next day', async () => {
  const job = () => ({ text: 'report', usage: { input: 100_000 } });
  const bot = await start(job, { budget: { daily_tokens: 350_000 } }, '2026-06-01T00:10Z');
  await bot.ask(`a long chat ${'word '.repeat(400)}`);
  const { id } = await bot.schedule('interval', 1800);
  for (let run = 0; run < 8; run++) await bot.tick(id, 30 * MINUTE);
  expect(await bot.status(id)).toContain('next run');
  expect(bot.runs().map(({ messages }) => messages.length)).toEqual([1, 1, 1, 1]);
  expect(new Set(bot.runs().map(({ bytes }) => bytes)).size).toBe(1);
  expect(bot.tg.matching(/^The task .* did not run. Today's budget is spent/)).toHaveLength(1);
  await bot.tick(id, 24 * HOUR);
  expect(bot.runs()).toHaveLength(5);
});

test('a run cannot schedule more, even through a helper, but can cancel itself', async () => {
  const more = { name: 'schedule_task', args: { prompt: 'more', schedule_type: 'interval', schedule_value: '60' } };
  const bot = await start();
  const { id } = await bot.schedule('interval', 3600);
  const ownId = ({ messages }: SeenRequest) => /This is task (\w+)/.exec(messages[0].text)?.[1];
  bot.model.answer = inOrder(
    { calls: [more, { name: 'task', args: { prompt: 'schedule it' } }] },
    { calls: [more] },
    echo,
    (request) => ({ calls: [{ name: 'cancel_task', args: { task_id: ownId(request) } }] }),
    'report',
  );
  await bot.tick(id, HOUR);
  await bot.tg.waitFor(/^report/);
  const results = bot.model.requests.at(-1).messages.filter(({ role }) => role === 'tool');
  expect(results.map(({ text }) => /no tool "schedule_task"|cancelled$/.test(text))).toEqual([true, true, true]);
  expect((await bot.ask('/tasks')).text).toBe('No tasks are scheduled.');
});

test("a run has its creator's rights in its chat: it asks for approval, and ends with their access", async () => {
  const gateway = { enabled: true, bridges: { host: { rules: [{ command: 'echo', action: 'confirm' }] } } };
  const sections = { gateway, scheduler: { enabled: true } };
  const calls = [{ name: 'host_execute', args: { bridge: 'host', command: 'echo done' } }];
  const bot = await start(inOrder({ calls }, echo), { ...sections, telegram: { allowed_users: [42, 43] } });
  bot.home.write('workspace/MEMORY.md', 'a private fact');
  const { id } = await bot.schedule('interval', 3600, {}, { ...GROUP, user: 43 });
  bot.clock.advance(HOUR);
  const question = await bot.tg.waitFor('A scheduled task needs your approval', -5);
  bot.clock.advance(5 * MINUTE);
  expect((await bot.press(question, 'Approve')).text).toBe('result: done');
  expect(bot.runs()[0].system).not.toContain('a private fact');
  expect(bot.runs()[0].system).toContain('This is a group chat');

  await bot.restart(() => bot.configure(sections));
  await bot.tick(id, HOUR);
  expect(await bot.status(id)).toMatch(/paused\n.*failed. Its creator no longer has access/);
  expect(bot.runs()).toHaveLength(2);
});

test('/stop ends a run, and its task goes on', async () => {
  const bot = await start(never);
  const { id } = await bot.schedule('interval', 3600);
  bot.clock.advance(HOUR);
  await until(() => bot.runs().length === 1);
  expect((await bot.ask('/stop')).text).toBe('Stopped.');
  await until(async () => (await bot.outcomes(id)).includes('stopped'));
  expect(await bot.status(id)).toContain('next run');
});

test('/tasks pauses, resumes and cancels, and a group sees only its own', async () => {
  const bot = await start();
  const { id } = await bot.schedule('interval', 3600);
  expect((await bot.use('list_tasks', {}, GROUP)).text).toContain('No tasks');
  expect((await bot.use('cancel_task', { task_id: id }, GROUP)).text).toContain('There is no task');
  const paused = await bot.press(await bot.ask('/tasks'), 'Pause');
  bot.clock.advance(90 * MINUTE);
  const resumed = await bot.press(paused, 'Resume');
  expect(resumed.text).toContain('next run Mon 2026-06-01 14:00');
  expect(await bot.press(resumed, 'Cancel')).toMatchObject({ text: expect.stringMatching(/cancelled$/), buttons: [] });
  bot.clock.advance(HOUR);
  expect(await bot.status(id)).toContain('It has not run yet.');
  expect(bot.tg.refused).toEqual([]);
});

test('a bad task is refused with the reason', async () => {
  const bot = await start(undefined, { scheduler: { enabled: true, max_tasks: 1 } });
  expect((await bot.schedule('cron', '0 9 * * *', { timezone: 'Mars/Olympus' })).text).toContain('IANA name');
  expect((await bot.schedule('cron', undefined)).text).toMatch(/Invalid arguments.*schedule_value/);
  expect((await bot.schedule('once', '2026-01-01')).text).toContain('It is now Mon 2026-06-01 12:00');
  expect((await bot.schedule('interval', 60, { model_tier: 'lite' })).text).toContain('Scheduled');
  expect((await bot.schedule('interval', 60)).text).toContain('scheduler.max_tasks');
});

test('a machine whose zone has no name can still schedule in local time', async () => {
  const home = makeHome({ provider: { name: 'offline' }, scheduler: { enabled: true } }, { TZ: 'GMT+3' });
  const { stdout } = await home.run(['chat'], { input: 'remind me in 5 minutes to stretch\n' });
  expect(stdout).toMatch(/Scheduled .* -03:00 \(Etc\/GMT\+3\)/);
});
