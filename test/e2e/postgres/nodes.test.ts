import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { makeHome, scratch } from '../../support/home.ts';
import { never } from '../../support/model.ts';
import { describePostgres, freshDatabase, network, sql } from '../../support/postgres.ts';
import type { SentMessage } from '../../support/telegram.ts';
import { gate, until } from '../../support/wait.ts';
import { makeWorld, obedient } from '../../support/world.ts';

const PIXEL = Buffer.from(
  'iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mP8z8BQDwAEhQGAhKmMIQAAAABJRU5ErkJggg==',
  'base64',
);

/** Nodes with one workspace and a data folder each, and a program that needs approval and records its runs. */
async function cluster(sections = {}) {
  const [url, tools] = [await freshDatabase(), makeHome()];
  const marks = tools.write('marks', '');
  const program = tools.write('mark', `#!/bin/sh\necho "$1" >> '${marks}'\necho marked\n`, 0o755);
  const gateway = { enabled: true, bridges: { host: { rules: [{ command: program, action: 'confirm' }] } } };
  const world = await makeWorld();
  const configure = (store: object = { url }, data_dir = scratch(), more = {}) =>
    world.configure({ store, gateway, agent: { data_dir, shutdown_timeout: 0.1 }, ...sections, ...more });
  const node = (store?: object) => configure(store) && world.embed();
  const mark = `call host_execute ${JSON.stringify({ bridge: 'host', command: `${program} x` })}`;
  return { ...world, url, configure, node, mark, marks: () => readFileSync(marks, 'utf8').split('\n').length - 1 };
}

describePostgres('any node', () => {
  it("carries on another's approval, grant, history and images", async () => {
    const { node, ask, tg, model, mark, marks } = await cluster();
    const first = await node();
    tg.photo(PIXEL, { caption: 'look' });
    await tg.waitFor('re: look');
    const question = await ask(mark);
    const second = await node();
    await first.app.stop();
    tg.press(question, 'Always');
    await tg.waitFor('result: marked');
    expect(model.requests.at(-1).messages.flatMap(({ images }) => images)).toHaveLength(1);

    await node();
    await second.app.stop();
    expect((await ask(mark)).text).toBe('result: marked');
    expect((await ask('/permissions revoke all')).text).toContain('Revoked');
    expect((await ask(mark)).text).toContain('your approval');
    expect(marks()).toBe(2);
  });

  it('takes the pairing code that another printed', async () => {
    const { node, ask } = await cluster({ telegram: { allowed_users: [] } });
    const nodes = await Promise.all([node(), node()]);
    await nodes[0].app.stop();
    const [, code] = /this code: (\w+)/.exec(nodes[0].announced.join());
    expect((await ask(code)).text).toContain('You are now my owner');
  });

  it('goes on with a turn that another had to leave at its shutdown, and can stop it', async () => {
    const { node, tg, model } = await cluster();
    model.answer = never;
    const first = await node();
    tg.say('slow');
    await until(() => model.requests.length === 1);
    await node();
    await first.app.stop();
    await until(() => model.requests.length === 2);
    tg.say('/stop');
    expect(await until(() => model.requests[1].aborted)).toBe(true);
  });

  it("leaves no live message beside a group's answer, which a terminal chat beside it prints once", async () => {
    const { node, tg, model, home, url, configure } = await cluster();
    await Promise.all([node(), node()]);
    const rest = gate();
    model.answer = () => ({ text: 'a slow answer', hold: rest.opened });
    tg.say('hello', { chat: -7, replyTo: { id: 1, chat: -7, text: 'earlier' } as SentMessage });
    const live = await tg.waitFor('a slow answer', -7);
    rest.open();
    await until(() => tg.messages.length === 1 && tg.messages[0].id !== live.id);
    // A chat must not ask for the metrics port, which a node beside it holds.
    configure({ url }, scratch(), { metrics: { port: Number(new URL(model.url).port) } });
    expect((await home.run(['chat'], { input: 'hello\n' })).stdout).toBe('a slow answer\n');
  });

  it('loses nothing and pays for nothing twice while the database is away', async () => {
    const { url, configure, start, tg, model } = await cluster();
    const net = await network(url);
    configure({ url: net.url });
    const bot = await start();
    const answer = gate();
    model.answer = (request) => answer.opened.then(() => obedient(request));
    tg.say('before');
    await until(() => model.requests.length === 1);
    net.cut();
    answer.open();
    tg.say('during');
    await until(() => bot.output.stderr.includes('The database does not answer'));
    expect(tg.unconfirmed()).toBe(1);
    net.restore();
    await tg.waitFor('re: during');
    expect(tg.messages.map(({ text }) => text)).toEqual(['re: before', 're: during']);
    expect(await sql(url, 'SELECT sum(calls)::int AS calls FROM conure.usage')).toEqual([{ calls: 2 }]);
    expect([model.requests.length, await bot.kill('SIGTERM')]).toEqual([2, 0]);
  });
});

describePostgres('conure store move', () => {
  it('takes along history, images, grants and a waiting turn, once, and only from a store at rest', async () => {
    const { url, configure, embed, node, home, ask, tg, model, mark, marks } = await cluster();
    configure({}, home.data);
    const { app } = await embed();
    tg.photo(PIXEL, { caption: 'a heron \0' });
    await tg.waitFor('re: a heron');
    tg.press(await ask(mark.replace(' x"', ' y"')), 'Always');
    await tg.waitFor('result: marked');
    const question = await ask(mark);
    const move = () => home.run(['store', 'move', '--json']);
    configure({ url }, home.data);
    expect(await move()).toMatchObject({ code: 1, stderr: expect.stringContaining('already using') });
    await app.stop();

    const file = readFileSync(join(home.data, 'conure.db'));
    const { stdout, stderr } = await move();
    expect(stderr).toBe('');
    expect(JSON.parse(stdout)).toMatchObject({ messages: 6, inbox: 1, turns: 1, checkpoints: 1, files: 1, grants: 1 });
    expect(readFileSync(join(home.data, 'conure.db')).equals(file)).toBe(true);
    expect(await move()).toMatchObject({ code: 1, stderr: expect.stringContaining('in use already') });

    const calls = model.requests.length;
    await node();
    tg.press(question, 'Approve');
    await until(() => tg.matching('result: marked').length === 2);
    expect([marks(), model.requests.length]).toEqual([2, calls + 1]);
    expect(model.requests.at(-1).messages.flatMap(({ images }) => images)).toHaveLength(1);
    expect((await ask('call search_history {"query": "heron"}')).text).toContain('a heron');
    expect((await ask('/permissions')).text).toContain('mark y');
  });
});
