import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { ManualClock } from '../../support/clock.ts';
import { freePort } from '../../support/http.ts';
import { inOrder } from '../../support/model.ts';
import { gate, until } from '../../support/wait.ts';
import { echo, obedient } from '../../support/world.ts';
import { GATED, installMark, mark, prepare } from './support.ts';

const SETTLED = 'This request is already settled or has expired.';
const calling = (...commands: string[]) => ({
  calls: commands.map((command) => ({ name: 'host_execute', args: { bridge: 'test', command } })),
});

async function gated(sections = {}, answer = obedient) {
  const world = await prepare({ gateway: GATED, ...sections }, answer);
  return {
    ...world,
    marks: installMark(world.home),
    audit: () => readFileSync(join(world.home.data, 'audit.jsonl'), 'utf8'),
    /** Presses a button of a question, and gives the message that follows. */
    choose: (question, label: string) => world.after(() => world.tg.press(question, label), question.chat),
  };
}

async function gatedAndRunning(...args: Parameters<typeof gated>) {
  const world = await gated(...args);
  const clock = new ManualClock();
  return { ...world, ...(await world.embed({ clock })), clock };
}

describe('a question', () => {
  it('shows the command, folder and reason, and Approve runs it once, however often it is pressed', async () => {
    const { tg, ask, marks, audit, press } = await gatedAndRunning();
    const question = await ask(mark('one'));
    expect(question.text).toMatch(/mark one\n+Folder: .*workspace\nReason: .+/);
    expect(question.buttons.map(({ text }) => text)).toEqual(['Approve', 'For this session', 'Always', 'Deny']);
    expect((await ask('/status')).text).toContain('waiting for approval');
    expect(marks()).toEqual([]);

    const asShown = { ...question };
    expect(await Promise.all([press(asShown, 'Approve'), press(asShown, 'Approve')])).toEqual(['Approved.', SETTLED]);
    await tg.waitFor('result: marked');
    await until(() => question.buttons.length === 0);
    expect(audit()).toContain('"approved_by":"telegram:42"');

    expect((await ask(mark('one'))).text).toContain('approval');
    expect(await press(asShown, 'Always')).toBe(SETTLED);
    expect(marks()).toEqual(['one']);
  });

  it('runs nothing at Deny, and the model and the audit log are told', async () => {
    const { ask, marks, choose, audit } = await gatedAndRunning();
    expect((await choose(await ask(mark('one')), 'Deny')).text).toContain('The owner denied this call');
    expect(audit()).toMatch(/"command":"mark one".*"action":"deny".*denied by telegram:42/);
    expect(marks()).toEqual([]);
  });

  it('expires into a denial', async () => {
    const { tg, ask, marks, clock, skip, press, audit } = await gatedAndRunning({ agent: { approval_timeout: 60 } });
    const question = await ask(mark('one'));
    await skip(clock, 60_000);
    await tg.waitFor('Nobody approved this call in time');
    expect(audit()).toContain('denied by the time limit');
    expect([await press(question, 'Approve'), marks()]).toEqual([SETTLED, []]);
  });

  it("is moved by no guest's or stranger's press, message or /stop", async () => {
    const { tg, ask, marks, press, texts } = await gatedAndRunning({ telegram: { unknown_users: 'allow' } });
    const question = await ask(`@Conure ${mark('one')}`, { chat: -5 });
    tg.say('@Conure me too', { chat: -5, user: 7 });
    expect((await ask('/stop', { chat: -5, user: 8 })).text).toBe('Nothing is running.');
    for (const user of [7, 9]) {
      for (const label of ['Always', 'Deny']) expect(await press(question, label, user)).toContain('Only an owner');
    }
    expect([marks(), question.buttons.length]).toEqual([[], 4]);
    await press(question, 'Approve');
    await tg.waitFor('re: me too');
    expect([marks(), texts(-5).at(-2)]).toEqual([['one'], 'result: marked']);
  });

  it.each([
    ['never mind', 'never mind'],
    ['/new', 'Started a new conversation.'],
    ['/stop', 'Stopped.'],
  ])("is denied by the owner's %j, which is answered", async (text, answer) => {
    const { ask, marks, press, audit } = await gatedAndRunning();
    const question = await ask(mark('one'));
    expect((await ask(text)).text).toContain(answer);
    expect(await press(question, 'Approve')).toBe(SETTLED);
    expect((await ask('hello')).text).toContain('hello');
    expect(audit()).toContain(`denied by ${text === '/stop' ? text : "an owner's next message"}`);
    expect(marks()).toEqual([]);
  });

  it('does not hold up what the owner wrote while the model was still thinking', async () => {
    const release = gate();
    const { tg, model, marks, taken } = await gatedAndRunning({}, (request) =>
      release.opened.then(() => obedient(request)),
    );
    tg.say(mark('one'));
    await until(() => model.requests.length === 1);
    tg.say('wait, do not');
    await taken();
    release.open();
    await tg.waitFor('re: wait, do not');
    expect([marks(), tg.matching('approval')]).toEqual([[], []]);
  });

  it('is asked for each call of one answer, and each press counts for its own', async () => {
    const answer = inOrder(calling('mark one', 'mark two', 'mark three'), echo);
    const { ask, marks, choose, press, lastRequest } = await gatedAndRunning({}, answer);
    const first = await ask('go');
    const asShown = { ...first };
    const second = await choose(first, 'Approve');
    expect([second.text, await press(asShown, 'Approve')]).toEqual([expect.stringContaining('mark two'), SETTLED]);
    await choose(await choose(second, 'Deny'), 'Approve');
    expect(marks()).toEqual(['one', 'three']);
    expect(
      lastRequest()
        .messages.slice(-3)
        .map(({ text }) => text),
    ).toEqual(['marked', expect.stringContaining('denied'), 'marked']);
  });

  it('shows hidden characters escaped, and the end of a long command before any button', async () => {
    const answer = inOrder(
      calling(`mark '\u202e\u200b${'a'.repeat(5000)}' MARKER`),
      calling(`mark ${'a'.repeat(20_000)}`),
      echo,
    );
    const { tg, texts, marks, choose } = await gatedAndRunning({}, answer);
    tg.say('go');
    const last = await until(() => tg.messages.find(({ buttons }) => buttons.length > 0));
    expect(texts().join('')).toMatch(/\\u\{202e\}\\u\{200b\}a{5000}' MARKER/);
    expect(last).toBe(tg.messages.at(-1));
    expect((await choose(last, 'Deny')).text).toContain('too long to show');
    expect(marks()).toEqual([]);
  });
});

describe('a grant', () => {
  it('for this session covers that command in that conversation, until /new', async () => {
    const { ask, marks, choose } = await gatedAndRunning();
    await choose(await ask(mark('one')), 'For this session');
    expect((await ask(mark('one'))).text).toBe('result: marked');
    expect((await ask(mark('one'), { topic: 3 })).text).toContain('approval');
    expect((await ask('/permissions')).text).toMatch(/mark one\n.*until \/new/);
    await ask('/new');
    expect((await ask('/permissions')).text).toContain('No grants');
    expect((await ask(mark('one'))).text).toContain('approval');
    expect(marks()).toEqual(['one', 'one']);
  });

  it('for always covers that exact command after /new and a restart, until it is revoked', async () => {
    const { ask, marks, choose, app, embed, clock } = await gatedAndRunning();
    await choose(await ask(mark('one')), 'Always');
    await ask('/new');
    await app.stop();
    await embed({ clock });
    expect((await ask(mark('one'))).text).toBe('result: marked');
    await choose(await ask(mark('one more')), 'Deny');
    const list = await ask('/permissions');
    expect(list.text).toMatch(/1\. mark one\n.*always/);
    expect((await choose(list, 'Revoke 1')).text).toContain('No grants');
    expect((await ask(mark('one'))).text).toContain('approval');
    expect(marks()).toEqual(['one', 'one']);
  });
});

describe('the buttons still work after a kill', () => {
  it('of the bot', async () => {
    const { tg, ask, marks, start, embed, model, taken } = await gated();
    const bot = await start();
    const question = await ask(mark('one'));
    await taken();
    await bot.kill();
    tg.press(question, 'Approve');
    await embed();
    await tg.waitFor('result: marked');
    expect([marks(), model.requests.length]).toEqual([['one'], 2]);
  });

  it('of a separate gateway, and nothing runs if it stays down', async () => {
    const port = await freePort();
    const tokens = { token: 'plain-token-for-tests', approver_token: 'approver-token-for-tests' };
    const world = await gated({ gateway: { ...GATED, ...tokens, port, url: `http://127.0.0.1:${port}` } });
    const { ask, marks, choose } = world;
    async function startGateway() {
      const gateway = world.home.start(['gateway']);
      await until(() => gateway.output.stdout.includes('listening'), 'the gateway');
      return gateway;
    }
    const [first] = await Promise.all([startGateway(), world.embed()]);
    const question = await ask(mark('one'));
    await first.kill();
    const second = await startGateway();
    expect((await choose(question, 'Approve')).text).toBe('result: marked');

    const next = await ask(mark('two'));
    await second.kill();
    expect((await choose(next, 'Approve')).text).toContain('not running');
    expect(marks()).toEqual(['one']);
  });
});
