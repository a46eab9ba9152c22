import { cpSync, existsSync } from 'node:fs';
import { type } from 'node:os';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { makeHome } from '../support/home.ts';
import { never } from '../support/model.ts';
import { gate, until } from '../support/wait.ts';
import { makeWorld, obedient } from '../support/world.ts';

test('a message goes from Telegram through the router, the agent and the gateway, and back', async () => {
  const world = await makeWorld({
    telegram: { unknown_users: 'ignore' },
    gateway: { enabled: true, bridges: { host: { allowed_commands: ['uname'] } } },
  });
  const { tg, model, home, ask } = world;
  let bot = await world.start();
  expect(bot.output.stderr).toMatch(/Model: openai\/stand-in\nBridges: host\nSkills: 0 skills\n/);

  expect((await ask('hello')).text).toBe('re: hello');
  expect(model.requests[0].last.text).toMatch(/^\[\w{3} \d{4}-\d\d-\d\d \d\d:\d\d \+00:00\] \[User42\]: hello$/);
  expect(world.sessionLog('telegram_42')).toMatchObject([
    { v: 1, role: 'user', content: 'hello', channel: 'telegram', user_id: '42' },
    { v: 1, role: 'assistant', content: 're: hello', channel: 'telegram', user_id: null },
  ]);

  tg.say('let me in', { user: 7 });
  tg.say('/new', { user: 7 });
  tg.say('just chatting', { chat: -5 });
  tg.say('@Conures are parrots', { chat: -5 });
  expect((await ask('@conure, in a group', { chat: -5 })).text).toBe('re: in a group');
  expect(model.requests).toHaveLength(2);
  expect(tg.matching('', 7)).toEqual([]);
  expect(bot.output.stderr).toContain('Refused a message');

  home.write(
    'workspace/skills/tea/SKILL.md',
    '---\nname: tea\ndescription: Brew tea.\n---\nSteep for three minutes.\n',
  );
  expect((await ask('call read_skill {"name":"tea"}')).text).toContain('Steep for three minutes.');
  expect(model.requests[2].system).toContain('tea: Brew tea.');
  expect(model.requests[2].system).not.toContain('Steep');

  expect((await ask('call host_execute {"bridge":"host","command":"uname -s"}')).text).toContain(type());

  expect(await bot.kill('SIGTERM')).toBe(0);
  bot = await world.start();
  await ask('still there?');
  expect(model.requests.at(-1).messages[0].text).toContain('hello');
  await ask('/new');
  await bot.kill();
  await world.start();
  tg.say('fresh start');
  await tg.waitFor('re: fresh start');
  expect(model.requests.at(-1).messages).toHaveLength(1);
  await until(() => world.sessionLog('telegram_42_s1').length === 2);
  expect([...tg.refused, ...model.refused]).toEqual([]);
});

test('SIGTERM lets a running turn finish, leaves a stalled one for the next start, and exits 0', async () => {
  const release = gate<string>();
  const world = await makeWorld(
    { agent: { shutdown_timeout: 1 }, telegram: { allowed_users: [42, 43] } },
    ({ last }) => (last.text.includes('quick') ? release.opened : never()),
  );
  const bot = await world.start();
  world.tg.say('quick');
  world.tg.say('stalled', { user: 43 });
  await until(() => world.model.requests.length === 2);
  const exited = bot.kill('SIGTERM');
  release.open('made it');
  expect(await exited).toBe(0);
  expect(world.tg.messages.map(({ text }) => text)).toEqual(['made it']);

  world.model.answer = obedient;
  await world.start();
  await world.tg.waitFor('re: stalled', 43);
});

test('a second process on the same data folder is refused, and so is a wrong token', async () => {
  const world = await makeWorld();
  const bot = await world.start();
  expect(await world.home.run(['chat'])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('Another Conure is already using'),
  });
  await bot.kill();

  world.configure({ telegram: { token: '123456:not-the-token-of-this-bot' } });
  const { code, stderr } = await world.home.run(['start']);
  expect(code).toBe(2);
  expect(stderr).toMatch(/token/i);
  expect(stderr).not.toMatch(/not-the-token|\n\s+at /);
});

test('the shipped config works untouched with no account, on piped lines', async () => {
  const home = makeHome();
  for (const path of ['config.yaml', 'workspace'])
    cpSync(join(import.meta.dirname, '../..', path), join(home.dir, path), { recursive: true });
  const input = 'hello\r\nrun date -u\nrun rm x\nlist skills\nremember that I like tea\n\n/new\nread MEMORY.md';
  const { code, stdout, stderr } = await home.run(['start'], { input });
  expect(code).toBe(0);
  expect(stderr).toMatch(
    /no Telegram token.*\nModel: offline.*\nBridges: host\nSkills: \d skills.*\nChannel: terminal/,
  );
  expect(stdout).toMatch(
    /not a language model.*UTC.*'rm' not allowed.*weather.*Started a new conversation.*I like tea/s,
  );
  expect(existsSync(join(home.data, 'sessions/terminal_local_s1.jsonl'))).toBe(true);
});
