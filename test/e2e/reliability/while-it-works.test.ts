import { describe, expect, test } from 'vitest';
import { inOrder, never } from '../../support/model.ts';
import { gate, until } from '../../support/wait.ts';
import { echo, makeWorld, wordsOf } from '../../support/world.ts';
import { programs, taken, textsTo, toolOf } from './support.ts';

function isAlive(pid: number) {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}

describe('/stop', () => {
  test('cancels the model call and what is queued, and the model is told not to take them up again', async () => {
    const world = await makeWorld(
      {},
      inOrder(never, () => 'fine'),
    );
    const { tg, model, ask } = world;
    await world.embed();
    tg.say('running');
    await until(() => model.requests.length === 1);
    tg.say('queued');
    await ask('/stop');
    await until(() => model.requests[0].aborted);
    await ask('hello');
    await ask('/stop');
    expect(textsTo(world)).toEqual(['Stopped.', 'fine', 'Nothing is running.']);
    const heard = model.requests[1].messages.map(({ text }) => text).join('\n');
    expect(heard).toMatch(/running\n\[Cancelled.*queued\n\[Cancelled.*hello$/s);
  });

  test('ends a running command, which is not run again, and leaves every call its result', async () => {
    const { gateway, call, pids } = programs();
    const world = await makeWorld({ gateway: { ...gateway, default_timeout: 0 } });
    await world.embed();
    world.tg.say(call('slow'));
    const pid = await until(() => pids()[0]);
    await world.ask('/stop');
    await until(() => !isAlive(pid), 'the command to end');
    expect((await world.ask('hello')).text).toBe('re: hello');
    expect(world.model.requests[1].messages[2].text).toContain('may have partly run');
    expect(pids()).toEqual([pid]);
  });

  test('does not wait for a tool that ignores it', async () => {
    const world = await makeWorld();
    const started = gate();
    await world.embed({ tools: [toolOf('deaf', () => started.open() ?? never())] });
    world.tg.say('call deaf');
    await started.opened;
    await world.ask('/stop');
    expect((await world.ask('hello')).text).toBe('re: hello');
  });

  test('withdraws a waiting approval, whose button then runs nothing', async () => {
    const { gateway, call, pids } = programs();
    const world = await makeWorld({ gateway });
    await world.embed();
    const question = await world.ask(call('guarded'));
    expect((await world.ask('/stop')).text).toBe('Stopped.');
    world.tg.press(question, 'Approve');
    expect((await world.ask('hello')).text).toBe('re: hello');
    expect(world.model.requests[1].messages[2].text).toContain('not run');
    expect(pids()).toEqual([]);
  });
});

test('what is sent during a tool call joins the turn at its next model step', async () => {
  const world = await makeWorld();
  const [started, result] = [gate(), gate<string>()];
  await world.embed({ tools: [toolOf('wait', () => started.open() ?? result.opened)] });
  world.tg.say('call wait');
  await started.opened;
  world.tg.say('and this');
  await taken(world);
  result.open('waited');
  await world.tg.waitFor('re: and this');
  expect(world.model.requests[1].messages.map(({ role }) => role)).toEqual(['user', 'assistant', 'tool', 'user']);
  expect(textsTo(world)).toHaveLength(1);
});

test("with no step left it all forms the next turn, which another person's message does not join", async () => {
  const first = gate<string>();
  const world = await makeWorld(
    { telegram: { allowed_users: [42, 43] } },
    inOrder(() => first.opened, echo),
  );
  await world.embed();
  world.tg.say('@conure one', { chat: -5 });
  await until(() => world.model.requests.length === 1);
  for (const [text, user] of [
    ['two', 42],
    ['three', 42],
    ['four', 43],
  ])
    world.tg.say(`@conure ${text}`, { chat: -5, user });
  await taken(world);
  first.open('first');
  await world.tg.waitFor('re: four');
  const news = world.model.requests.map(({ messages }) =>
    messages
      .slice(messages.findLastIndex(({ role }) => role === 'assistant') + 1)
      .flatMap(({ text }) => wordsOf(text).split(/\s+/)),
  );
  expect(news).toEqual([['one'], ['two', 'three'], ['four']]);
});

test('a full queue takes no more, says so once, and still takes commands', async () => {
  const first = gate<string>();
  const world = await makeWorld(
    { agent: { max_queued_messages: 3 } },
    inOrder(() => first.opened, echo),
  );
  await world.embed();
  world.tg.say('m1');
  await until(() => world.model.requests.length === 1);
  for (let n = 2; n <= 8; n++) world.tg.say(`m${n}`);
  world.tg.say('/status');
  await world.tg.waitFor('Queue: 3 messages');
  first.open('first');
  await world.tg.waitFor(/m3$/);
  expect(world.tg.matching('take no more')).toHaveLength(1);
  expect((await world.ask('m9')).text).toBe('re: m9');
  expect(JSON.stringify(world.model.requests.at(-1).messages)).not.toContain('m4');
});

test('no more turns run at once than max_concurrent_turns, and the rest follow', async () => {
  const users = [42, 43, 44, 45];
  const answer = gate<string>();
  const world = await makeWorld(
    { agent: { max_concurrent_turns: 2 }, telegram: { allowed_users: users } },
    () => answer.opened,
  );
  await world.embed();
  for (const user of users) world.tg.say('hi', { user });
  await until(() => world.model.requests.length >= 2);
  await world.ask('/status');
  expect(world.model.requests).toHaveLength(2);
  answer.open('done');
  await Promise.all(users.map((user) => world.tg.waitFor('done', user)));
});
