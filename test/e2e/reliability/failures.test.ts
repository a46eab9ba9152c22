import { describe, expect, test } from 'vitest';
import { ManualClock, passTime } from '../../support/clock.ts';
import { freePort } from '../../support/http.ts';
import { fakeModel, inOrder, never, type Reply } from '../../support/model.ts';
import type { Fault } from '../../support/telegram.ts';
import { until } from '../../support/wait.ts';
import { echo, makeWorld, obedient } from '../../support/world.ts';
import { database, textsTo, toolOf } from './support.ts';

describe('when Telegram fails', () => {
  test('a hung poll is dropped, logged and made again', async () => {
    const world = await makeWorld();
    const { tg } = world;
    const clock = new ManualClock();
    tg.fault = (method) => (method === 'getUpdates' && tg.callsTo(method).length === 1 ? 'hang' : undefined);
    const { logs } = await world.embed({ clock });
    await until(() => tg.callsTo('getUpdates').length === 1);
    tg.say('anyone there?');
    clock.advance(41_000);
    await passTime(clock, 100, () => tg.matching('re: anyone there?')[0]);
    expect(logs.join()).toContain('Cannot receive from Telegram');
  });

  test('5xx, network loss and a conflict are outlasted, and /status and the log name the cause', async () => {
    const world = await makeWorld();
    const { tg } = world;
    const clock = new ManualClock();
    const faults: Fault[] = [[502, 'Bad Gateway'], 'drop', [409, 'Conflict: terminated by other getUpdates request']];
    tg.fault = (method) => (method === 'getUpdates' ? faults.shift() : undefined);
    tg.say('/status');
    const { logs } = await world.embed({ clock });
    const status = await passTime(clock, 100, () => tg.messages[0]);
    expect(status.text).toContain('another program is receiving with this bot token');
    expect(logs.join()).toMatch(/Bad Gateway.*another program/s);
    expect((await world.ask('/status')).text).not.toContain('trouble');
  });

  test('retry_after is obeyed, and neither it nor a blocked chat holds up another', async () => {
    const world = await makeWorld({ telegram: { allowed_users: [42, 43, 44] } });
    const { tg } = world;
    const clock = new ManualClock();
    const { logs } = await world.embed({ clock });
    const faults = { 43: [403, 'Forbidden: bot was blocked by the user'], 44: [429, 'Too Many', { retry_after: 20 }] };
    tg.fault = (method, { chat_id }) => (method === 'sendMessage' ? faults[chat_id] : undefined);
    tg.say('blocked', { user: 43 });
    tg.say('flooded', { user: 44 });
    await until(() => logs.join().includes('refused for good') && clock.waits.includes(20_000));
    tg.fault = undefined;
    clock.advance(19_000);
    expect((await world.ask('mine')).text).toBe('re: mine');
    expect(textsTo(world, 44)).toEqual([]);
    clock.advance(1000);
    await tg.waitFor('re: flooded');
    expect((await world.ask('unblocked', { user: 43 })).text).toBe('re: unblocked');
  });
});

describe('when the provider fails', () => {
  const busy = { status: 503, headers: { 'retry-after-ms': '1' } };

  test('there is one layer of retries, and then the fallback answers', async () => {
    const spare = await fakeModel(() => 'from the fallback');
    const world = await makeWorld({ provider: { max_retries: 2, fallbacks: [spare.provider()] } }, () => busy);
    await world.embed();
    expect((await world.ask('hi')).text).toBe('from the fallback');
    expect(world.model.requests).toHaveLength(3);
  });

  test('a message on which the model stalls is reported, and does not jam the one behind it', async () => {
    const world = await makeWorld({ provider: { timeout: 1, max_retries: 0 } }, inOrder(never, echo));
    await world.embed();
    world.tg.say('A');
    await until(() => world.model.requests.length === 1);
    world.tg.say('B');
    await world.tg.waitFor(/^re: .*B$/s);
    expect(textsTo(world)[0]).toContain('timed out');
  });

  test('an unreachable provider is named', async () => {
    const world = await makeWorld({ provider: { base_url: `http://127.0.0.1:${await freePort()}`, max_retries: 0 } });
    await world.embed();
    expect((await world.ask('hi')).text).toMatch(/unreachable at 127.0.0.1/);
  });

  const once = (reply: Reply) => inOrder(reply, echo);
  test.each([
    ['a refused key', () => ({ status: 401 }), /refused the API key/],
    ['no credit', () => ({ status: 429, error: { code: 'insufficient_quota' } }), /out of credit/],
    ['a missing model', () => ({ status: 404 }), /was not found/],
    ['nothing', () => '', /empty answer/],
    ['a cut stream', () => ({ text: 'Half of', cut: 'end' }), /cut short/],
    ['only reasoning', () => '<think>private', /empty answer/],
  ])(
    "%s is told as the cause, is not stored as the assistant's words, and the next message works",
    async (_n, answer, cause) => {
      const world = await makeWorld({ provider: { max_retries: 0 } }, answer);
      await world.embed();
      expect((await world.ask('hi')).text).toMatch(cause);
      world.model.answer = () => 'fine';
      expect((await world.ask('again')).text).toBe('fine');
      expect(world.model.requests.at(-1).messages.map(({ role }) => role)).not.toContain('assistant');
      expect(world.sessionLog('telegram_42').map(({ content }) => content)).toEqual(['hi', 'again', 'fine']);
    },
  );

  test.each([
    ['an unknown tool', { calls: [{ name: 'teleport' }] }, /^result: There is no tool "teleport"/],
    ['broken arguments', { calls: [{ name: 'ping', args: '{"a": ' }] }, /^result: .*could not be read/],
    ['a call written as text', { text: '<tool_call>{"name":"ping","arguments":{}}</tool_call>' }, /^result: pong$/],
    ['reasoning tags', { text: '<think>private</think>Hello' }, /^Hello$/],
  ])('%s still leads to an answer, and the next message works', async (_name, reply, expected) => {
    const world = await makeWorld({}, once(reply));
    await world.embed({ tools: [toolOf('ping', () => 'pong')] });
    expect((await world.ask('hi')).text).toMatch(expected);
    expect((await world.ask('again')).text).toBe('re: again');
  });

  test.each([
    ['six failed calls in a row end the turn with the real error', 'broken', /6 failed.*the printer is on fire/, 6],
    ['a loop of calls ends at max_tool_iterations', 'ping', /8 rounds/, 9],
  ])('%s', async (_name, name, expected, requests) => {
    const world = await makeWorld({ agent: { max_tool_iterations: 8 } }, () => ({ calls: [{ name }] }));
    const broken = toolOf('broken', () => Promise.reject(new Error('the printer is on fire')));
    await world.embed({ tools: [broken, toolOf('ping', () => 'pong')] });
    expect((await world.ask('hi')).text).toMatch(expected);
    expect(world.model.requests).toHaveLength(requests);
    expect(database(world).prepare('SELECT * FROM checkpoints').all()).toEqual([]);
    world.model.answer = echo;
    expect((await world.ask('again')).text).toBe('re: again');
  });

  test('a message that the provider refuses does not break its chat, even if an earlier turn stored it', async () => {
    const world = await makeWorld(
      { provider: { max_retries: 0 } },
      inOrder(busy, (request) => (JSON.stringify(request.raw).includes('taboo') ? { status: 400 } : 'fine')),
    );
    await world.embed();
    await world.ask('taboo');
    expect((await world.ask('one')).text).toContain('rejected the request');
    expect((await world.ask('two')).text).toBe('fine');
  });

  test('a chat that is refused twice running is shown the way out', async () => {
    const world = await makeWorld({}, () => ({ status: 400 }));
    await world.embed();
    expect((await world.ask('one')).text).not.toContain('/new');
    expect((await world.ask('two')).text).toContain('/new starts afresh');
  });

  test('neither an oversize image nor one that the model rejects breaks the chat', async () => {
    const world = await makeWorld({}, (request) =>
      request.messages.some(({ images }) => images.length > 0)
        ? { status: 400, error: 'Could not process image' }
        : obedient(request),
    );
    const gif = Buffer.from('R0lGODlhAQABAIAAAAAAAP///yH5BAEAAAAALAAAAAABAAEAAAIBRAAAOw==', 'base64');
    await world.embed();
    world.tg.photo(Buffer.concat([gif, Buffer.alloc(6_000_000)]));
    await world.tg.waitFor('too large');
    expect((await world.ask('hi')).text).toBe('re: hi');
    world.tg.photo(gif, { caption: 'look' });
    await world.tg.waitFor('answered without the image');
    expect((await world.ask('hi')).text).toBe('re: hi');
  });

  test('Ollama is sent num_ctx, and a smaller real window is named after bounded tries', async () => {
    const world = await makeWorld({ provider: { name: 'ollama', context_window: 65_536 } }, () => ({
      finish: 'length',
      usage: { input: 4090, output: 6 },
    }));
    await world.embed();
    expect((await world.ask('hi')).text).toContain('reads only 4096 tokens');
    expect(world.model.requests.map(({ raw }) => raw.options.num_ctx)).toEqual([65_536]);
  });
});
