import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { ManualClock } from '../../support/clock.ts';
import { serve } from '../../support/http.ts';
import { gate, until } from '../../support/wait.ts';
import { obedient } from '../../support/world.ts';
import { call, GATED, installMark, mark, prepare, running } from './support.ts';

const UNOWNED = { telegram: { allowed_users: [] } };
const OPEN = { telegram: { unknown_users: 'allow' } };
const GUEST = { user: 7 };
const codesIn = (announced: string[]) => announced.flatMap((line) => /this code: (\w+)/.exec(line)?.[1] ?? []);

describe('pairing', () => {
  it('makes whoever opens the link the owner, once and for good', async () => {
    const { ask, announced, app, embed, model } = await running(UNOWNED);
    const [code] = codesIn(announced);
    expect(announced.join()).toContain(`https://t.me/conure_test_bot?start=${code}`);
    expect((await ask('hello')).text).toContain('no owner yet');
    expect((await ask(`/start ${code}`, { chat: -5, user: 8 })).text).toContain('in a private chat');
    expect((await ask(`/start ${code}`)).text).toContain('You are now my owner');
    expect((await ask(code, GUEST)).text).toContain('private');
    expect(model.requests).toEqual([]);

    await app.stop();
    expect(codesIn((await embed()).announced)).toEqual([]);
    expect((await ask('/users')).text).toContain('User42, id 42: owner');
  });

  it('lets a code expire, and prints another', async () => {
    const { ask, embed, skip } = await prepare(UNOWNED);
    const clock = new ManualClock();
    const { announced } = await embed({ clock });
    await skip(clock, 15 * 60_000);
    expect((await ask(codesIn(announced)[0])).text).toContain('wrong or has expired');
    expect((await ask(codesIn(announced)[1].toLowerCase())).text).toContain('You are now my owner');
  });

  it('takes no code from someone who has guessed five times', async () => {
    const { tg, ask, announced, taken, texts } = await running(UNOWNED);
    const [code] = codesIn(announced);
    for (const guess of [...Array(5).fill('AAAAAAAAAA'), code]) tg.say(guess, GUEST);
    await taken();
    expect((await ask(code)).text).toContain('You are now my owner');
    await tg.waitFor('wrong', 7);
    expect(texts(7)).toHaveLength(1);
  });

  it('makes nobody an owner by a username, says so, and pairs instead', async () => {
    const { ask, announced } = await running({ telegram: { allowed_users: ['@ann'] } });
    expect(announced.join()).toContain('"@ann" in allowed_users is passed over');
    expect((await ask('hi', { username: 'ann' })).text).toContain('no owner yet');
    expect((await ask(codesIn(announced)[0])).text).toContain('You are now my owner');
  });
});

describe('a stranger', () => {
  it('gets one notice, while every owner gets buttons that only an owner can use', async () => {
    const { tg, ask, press, texts, model } = await running({ telegram: { allowed_users: [42, 43] } });
    for (const text of ['let me in', 'please', '/help']) tg.say(text, { ...GUEST, username: 'ann' });
    const request = await tg.waitFor('User7 (@ann), id 7, asks', 43);
    expect((await tg.waitFor('asks', 42)).buttons.map(({ text }) => text)).toEqual(['Admit', 'Refuse']);
    expect(await press(request, 'Admit', 7)).toContain('Only an owner');
    expect(await press(request, 'Admit', 43)).toContain('is now a guest');
    await tg.waitFor('You are let in', 7);
    expect((await ask('hello', GUEST)).text).toBe('re: hello');
    expect([texts(7).length, model.requests.length]).toEqual([3, 1]);
  });

  it('is heard no more once refused, and never for just talking in a group', async () => {
    const { tg, ask, press, texts, taken } = await running();
    await ask('let me in', GUEST);
    await press(await tg.waitFor('asks'), 'Refuse');
    tg.say('again', GUEST);
    tg.say('chatting', { user: 8, chat: -5 });
    await taken();
    await tg.waitFor('is not let in');
    expect((await ask('/users')).text).toBe('id 42: owner, by allowed_users\nUser7, id 7: refused');
    expect([texts(7).length, texts().length, texts(-5)]).toEqual([1, 3, []]);
  });

  it('cannot flood the owner: ten requests an hour', async () => {
    const { tg, embed, taken, ask, skip } = await prepare();
    const clock = new ManualClock();
    await embed({ clock });
    for (let user = 100; user < 125; user++) tg.say('hi', { user });
    await taken();
    tg.say('/stop');
    await tg.waitFor('Nothing is running');
    expect(tg.matching('asks to talk')).toHaveLength(10);
    await skip(clock, 3_600_000);
    expect((await ask('hi', { user: 124 })).text).toContain('I have asked its owner');
  });

  it('is a guest under allow, and only while that is set', async () => {
    const { ask, app, configure, embed } = await running(OPEN);
    expect((await ask('hello', GUEST)).text).toBe('re: hello');
    await app.stop();
    configure({});
    await embed();
    expect((await ask('hello', GUEST)).text).toContain('private');
  });

  it("is nobody when writing as a channel or an anonymous admin, even under an owner's id", async () => {
    const { tg, ask, texts } = await running(OPEN);
    tg.say('@Conure hi', { chat: -5, sender_chat: { id: -5, type: 'supergroup', title: 'Group' } });
    await ask('@Conure me', { chat: -5 });
    expect(texts(-5)).toEqual(['re: me']);
  });
});

describe('/users', () => {
  it('removes and admits people, with working buttons after each press', async () => {
    const { tg, ask, after, texts, taken } = await running(OPEN);
    for (const user of [7, 8]) await ask('hi', { user });
    const first = await ask('/users');
    const second = await after(() => tg.press(first, 'Remove User7'));
    expect(second.text).toMatch(/^User7 is not let in\.\n.*User7, id 7: refused/s);
    const third = await after(() => tg.press(second, 'Remove User8'));
    tg.say('still here?', { user: 8 });
    await taken();
    await after(() => tg.press(third, 'Admit User8'));
    await tg.waitFor('You are let in', 8);
    await ask('back', { user: 8 });
    expect(texts(8)).toEqual(['re: hi', expect.stringContaining('let in'), 're: back']);

    expect((await ask('/users remove 42')).text).toContain('allowed_users');
    expect((await ask('/users admit 99')).text).toContain('Nobody with the id 99');
    expect((await ask('/users', { chat: -5 })).text).toContain('private chat');
    expect((await ask('/users', { user: 8 })).text).toBe('/users is only for owners.');
  });

  it('takes effect on a turn that is already running', async () => {
    const release = gate();
    const { tg, ask, model } = await running(OPEN, (request) => release.opened.then(() => obedient(request)));
    tg.say(call('read_result', { id: 'x' }), GUEST);
    await until(() => model.requests.length === 1);
    await ask('/users remove 7');
    release.open();
    await tg.waitFor('no longer has access', 7);
  });
});

describe('a guest', () => {
  it('can search the web, and has no host, file, memory or schedule tool, also beside an owner', async ({
    onTestFinished,
  }) => {
    const results = [{ title: 'Conures', url: 'https://example.com/', content: 'Small parrots.' }];
    const search = await serve((_request, response) => response.end(JSON.stringify({ results })));
    onTestFinished(search.close);
    const world = await prepare({
      ...OPEN,
      gateway: GATED,
      scheduler: { enabled: true },
      web: { searxng_url: search.url },
    });
    const { ask, home, lastRequest } = world;
    const marks = installMark(home);
    await world.embed();
    expect((await ask(call('web_search', { query: 'conure' }), GUEST)).text).toContain('Small parrots.');
    expect(
      lastRequest()
        .tools.map(({ name }) => name)
        .sort(),
    ).toEqual(['read_result', 'web_fetch', 'web_search']);
    expect(lastRequest().system).not.toContain('Bridges');

    expect(
      (await ask(`@Conure ${call('write_file', { file_path: 'a', content: 'a' })}`, { chat: -5 })).buttons,
    ).toHaveLength(1);
    for (const line of [
      mark('x'),
      call('write_file', { file_path: 'b', content: 'b' }),
      call('read_file', { file_path: 'a' }),
      call('remember', { text: 'x' }),
      call('search_history', { query: 'conure' }),
      call('schedule_task', { prompt: 'x', schedule_type: 'interval', schedule_value: '600' }),
    ]) {
      const answer = await ask(`@Conure ${line}`, { ...GUEST, chat: -5 });
      expect(answer).toMatchObject({ text: expect.stringContaining('is only for owners'), buttons: [] });
    }
    expect([marks(), ...['a', 'b'].map((name) => existsSync(join(home.workspace, name)))]).toEqual([[], true, false]);
    expect((await ask('/help', GUEST)).text.match(/^\/\w+/gm)).toEqual(['/new', '/stop', '/status', '/help', '/usage']);
  });

  it("never borrows an owner's rights by writing while the owner's turn runs", async () => {
    const release = gate();
    const { tg, model, taken } = await running(OPEN, (request) => release.opened.then(() => obedient(request)));
    tg.say(`@Conure ${call('ls')}`, { chat: -5 });
    await until(() => model.requests.length === 1);
    tg.say(`@Conure ${call('glob', { pattern: '*' })}`, { ...GUEST, chat: -5 });
    await taken();
    release.open();
    await tg.waitFor('glob is only for owners');
    expect(JSON.stringify(model.requests[1].messages)).not.toContain('User7');
  });

  it('has a daily allowance of their own', async () => {
    const { ask, embed, skip } = await prepare({ ...OPEN, budget: { guest_daily_tokens: 1000 } }, () => ({
      text: 'ok',
      usage: { input: 1000 },
    }));
    const clock = new ManualClock();
    await embed({ clock });
    expect((await ask('one', GUEST)).text).toBe('ok');
    expect((await ask('@Conure two', { ...GUEST, chat: -5 })).text).toContain("today's allowance");
    for (const user of [8, 42, 42]) expect((await ask('hi', { user })).text).toBe('ok');
    await skip(clock, 86_400_000);
    expect((await ask('three', GUEST)).text).toBe('ok');
  });
});

it("gives MEMORY.md and other chats' history only in an owner's private chat", async () => {
  const { ask, home, model, lastRequest } = await running(OPEN);
  home.write('workspace/MEMORY.md', '- The key is under the MARIGOLD.\n');
  await ask('my word is TANGERINE');
  expect(lastRequest().system).toContain('MARIGOLD');
  expect((await ask(call('search_history', { query: 'word' }))).text).toContain('TANGERINE');

  model.requests.length = 0;
  await ask('hello', GUEST);
  for (const line of [
    call('read_file', { file_path: 'MEMORY.md' }),
    call('read_file', { file_path: './skills/../MEMORY.md' }),
    call('grep', { pattern: 'key is' }),
    call('send_file', { file_path: 'MEMORY.md' }),
    call('search_history', { query: 'word' }),
    call('read_file', { file_path: '../data/sessions/telegram_42.jsonl' }),
  ]) {
    expect((await ask(`@Conure ${line}`, { chat: -5 })).text).toMatch(/^result: /);
  }
  expect(JSON.stringify(model.requests.map(({ raw }) => raw))).not.toMatch(/MARIGOLD|TANGERINE/);
});
