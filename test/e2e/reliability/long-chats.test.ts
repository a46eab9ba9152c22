import { expect, test } from 'vitest';
import type { Answer, SeenRequest } from '../../support/model.ts';
import { makeWorld, obedient, wordsOf } from '../../support/world.ts';
import { calendarClock, database, toolOf, type World } from './support.ts';

const SMALL = { provider: { context_window: 8000, max_retries: 0 } };
const isSummary = ({ system }: SeenRequest) => system.startsWith('You summarise');
const summarising =
  (summary: Awaited<ReturnType<Answer>>): Answer =>
  (request) => {
    if (isSummary(request)) return summary;
    return request.last.role === 'user' && /\]: call /.test(request.last.text) ? obedient(request) : 'ok';
  };
const stored = (world: World) => database(world).prepare('SELECT body FROM messages').pluck().all();

async function chat(world: World, turns: number) {
  for (let turn = 0; turn < turns; turn++) await world.ask(`turn ${turn} ${'word '.repeat(500)}`);
}

test('near the window the oldest turns are summarised, the recent stay word for word, and all stay stored', async () => {
  const world = await makeWorld(SMALL, summarising('THE GIST'));
  world.model.window = 8000;
  await world.embed();
  await chat(world, 12);
  const { messages } = world.model.requests.at(-1);
  expect(messages[0].text).toMatch(/^\[Background.*THE GIST/s);
  expect(JSON.stringify(messages)).toMatch(/turn 10 word.*turn 11 word/);
  expect(JSON.stringify(messages)).not.toContain('turn 0 ');
  expect(world.model.overflowed).toEqual([]);
  expect(stored(world)).toHaveLength(24);
});

test('a failed summary deletes nothing, an omission is announced, and a later summary gets it all', async () => {
  const world = await makeWorld(SMALL, summarising({ status: 500 }));
  await world.embed();
  await world.ask('the marker is 7431');
  for (let turn = 0; turn < 10; turn++) {
    world.tg.say('word '.repeat(500));
    await expect.poll(() => world.tg.matching(/^ok$/).length, { interval: 5, timeout: 30_000 }).toBe(turn + 2);
  }
  await world.tg.waitFor('was left out of this answer');
  expect(stored(world)).toHaveLength(22);
  world.model.answer = summarising('THE GIST');
  const before = world.model.requests.length;
  world.tg.say('/compact');
  await world.tg.waitFor(/Summarised 22 messages.*THE GIST/s);
  expect(world.model.requests[before].last.text).toContain('the marker is 7431');
});

test('a compaction in the middle of a task keeps that task as the latest message', async () => {
  const world = await makeWorld(SMALL, summarising('Task A was done.'));
  await world.embed({ tools: [toolOf('big', () => 'data '.repeat(20_000))] });
  await chat(world, 3);
  expect(world.model.requests.some(isSummary)).toBe(false);
  await world.ask('call big');
  const { messages } = world.model.requests.at(-1);
  expect(messages[0].text).toMatch(/^\[Background.*do not resume.*Task A was done/s);
  expect(wordsOf(messages.findLast(({ role }) => role === 'user').text)).toMatch(/call big$/);
});

test('a huge result is cut for the model, and read_result reads on, in its own thread only', async () => {
  const world = await makeWorld(SMALL, summarising('THE GIST'));
  world.model.window = 8000;
  await world.embed({ tools: [toolOf('big', () => `${'data '.repeat(80_000)}THE END`)] });
  const lastResult = () => world.model.requests.at(-1).last.text;
  expect((await world.ask('call big')).text).toBe('ok');
  const [, id] = /read_result\(id="(.+?)"/.exec(lastResult());
  const readOn = `call read_result ${JSON.stringify({ id, offset: 400_000 })}`;
  await world.ask(readOn);
  expect(lastResult()).toBe('THE END');
  await world.ask('/new');
  await world.ask(readOn);
  expect(lastResult()).toContain('has no result');
  expect(world.model.overflowed).toEqual([]);
});

test.each([
  ['a long chat restarted on a smaller window is summarised in pieces', SMALL],
  ['an overflow error leads to a compaction and another try', {}],
])('%s', async (_name, sections) => {
  const world = await makeWorld({}, summarising('THE GIST'));
  const { app } = await world.embed();
  await chat(world, 25);
  await app.stop();
  world.configure(sections);
  world.model.window = 8000;
  await world.embed();
  expect((await world.ask('still there?')).text).toBe('ok');
  expect(world.model.requests.filter(isSummary).length).toBeGreaterThan(1);
  expect(world.model.overflowed.length).toBeLessThan(6);
  expect(stored(world)).toHaveLength(52);
});

test('a message too long for the window gets a reason, and the next one works', async () => {
  const world = await makeWorld(SMALL, summarising('THE GIST'));
  world.model.window = 8000;
  await world.embed();
  expect((await world.ask('word '.repeat(10_000))).text).toContain('too long for the context window');
  expect((await world.ask('hi')).text).toBe('ok');
});

test('an old image drops out of requests', async () => {
  const world = await makeWorld({}, () => 'ok');
  await world.embed();
  world.tg.photo(Buffer.from('R0lGODlhAQABAIAAAAAAAP///yH5BAEAAAAALAAAAAABAAEAAAIBRAAAOw==', 'base64'));
  await world.tg.waitFor('ok');
  await chat(world, 4);
  expect(world.model.requests.map(({ messages }) => messages[0].images.length)).toEqual([1, 1, 1, 1, 0]);
});

test('two minutes later the tools, the system text and earlier messages are the same bytes', async () => {
  const world = await makeWorld();
  const clock = calendarClock();
  await world.embed({ clock });
  await world.ask('one', { date: clock.now() / 1000 });
  clock.advance(120_000);
  await world.ask('two', { date: clock.now() / 1000 });
  const [first, second] = world.model.requests;
  const start = ({ raw }) => JSON.stringify([raw.tools, raw.messages.slice(0, 2)]);
  expect(start(second)).toBe(start(first));
  expect([first.last.text, second.last.text]).toEqual([
    expect.stringContaining('12:00'),
    expect.stringContaining('12:02'),
  ]);
});
