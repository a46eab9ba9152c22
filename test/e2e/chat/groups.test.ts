import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { ManualClock } from '../../support/clock.ts';
import { gate, until } from '../../support/wait.ts';
import { echo, wordsOf } from '../../support/world.ts';
import { call, GATED, installMark, mark, prepare, running } from './support.ts';

const GROUP = { chat: -5 };
const SUPERGROUP = { chat: -1005 };

describe('in a group', () => {
  it('answers a mention, a real reply and its own commands, and nothing else', async () => {
    const { tg, ask, texts } = await running();
    const chatter = tg.say('chatter', GROUP);
    for (const text of ['/help@other_bot', '@other_bot hi', '/unknown']) tg.say(text, GROUP);
    tg.say('agreed', { ...GROUP, replyTo: chatter });
    tg.say('a topic opened by the bot is no reply to it', { ...GROUP, topic: 3 });
    const answer = await ask('hey @conure_test_bot', GROUP);
    await ask('why?', { ...GROUP, replyTo: answer });
    await ask('/stop@Conure_Test_Bot', GROUP);
    expect(texts(-5)).toEqual([
      're: hey @conure_test_bot',
      expect.stringMatching(/^re: \(In reply to Conure:.*why\?$/s),
      'Nothing is running.',
    ]);
  });

  it('marks the message replied to and the quoted part as the words of another', async () => {
    const { tg, ask, lastRequest } = await running();
    const replyTo = tg.say('Lunch at one.\nBring cash.', { ...GROUP, user: 9 });
    await ask('@Conure how much?', { ...GROUP, replyTo, quote: { text: 'Bring cash.', position: 14 } });
    expect(wordsOf(lastRequest().last.text)).toBe(
      '(In reply to User9:\n> Lunch at one.\n> Bring cash.)\n(Quoting User9:\n> Bring cash.)\nhow much?',
    );
  });

  it('keeps each forum or private topic apart, and answers there', async () => {
    const { ask, lastRequest, tg } = await running();
    const places = [{ ...GROUP, topic: 3 }, { ...GROUP, topic: 4 }, GROUP, { chat: 42, topic: 3 }, { chat: 42 }];
    for (const round of [0, 1]) {
      for (const place of places) {
        const { chat, topic } = await ask('@Conure hi', place);
        expect({ chat, topic }).toEqual(place);
        expect(lastRequest().messages).toHaveLength(1 + 2 * round);
      }
    }
    expect(tg.refused).toEqual([]);
  });

  it('answers in the General topic without its thread id, in the General session', async () => {
    const { ask, tg, sessionLog, texts } = await running();
    expect(await ask('@Conure hi', { ...GROUP, message_thread_id: 77 })).toMatchObject({ chat: -5, topic: undefined });
    expect([sessionLog('telegram_-5').length, texts(42), tg.refused]).toEqual([2, [], []]);
  });
});

describe('a group that becomes a supergroup', () => {
  const logsOf = ({ home }) => readdirSync(join(home.data, 'sessions')).sort();

  it('keeps its history, counter, logs and tasks', async () => {
    const world = await prepare({ scheduler: { enabled: true } });
    const { tg, ask, lastRequest } = world;
    const clock = new ManualClock();
    await world.embed({ clock });
    const reminder = { prompt: 'Water the plants', schedule_type: 'interval', schedule_value: '600', verbatim: true };
    for (const text of ['@Conure old', '/new', `@Conure ${call('schedule_task', reminder)}`]) await ask(text, GROUP);
    await ask('@Conure a neighbour', { chat: -55 });
    tg.upgrade(-5, -1005);
    await ask('@Conure and now?', SUPERGROUP);
    expect(lastRequest().messages[0].text).toContain('schedule_task');
    expect(logsOf(world)).toEqual(['telegram_-1005.jsonl', 'telegram_-1005_s1.jsonl', 'telegram_-55.jsonl']);
    expect(world.sessionLog('telegram_-1005_s1')).toHaveLength(4);
    expect((await ask('/tasks', SUPERGROUP)).text).toContain('Water the plants');
    await world.skip(clock, 600_000);
    await tg.waitFor(/^Water the plants/, -1005);
    expect(tg.refused).toEqual([]);
  });

  it('does so too when only a failed send reveals it, after the new chat has begun', async () => {
    const release = gate();
    const world = await running({}, async (request) => {
      if (request.last.text.includes('slow')) await release.opened;
      return echo(request);
    });
    const { tg, ask, model, lastRequest } = world;
    await ask('@Conure first', GROUP);
    tg.say('@Conure slow', GROUP);
    await until(() => model.requests.length === 2);
    tg.upgrade(-5, -1005, true);
    await ask('@Conure early', SUPERGROUP);
    await ask('@Conure again', SUPERGROUP);
    release.open();
    await tg.waitFor('re: slow', -1005);
    await ask('@Conure last', SUPERGROUP);
    const asked = lastRequest().messages.filter(({ role }) => role === 'user');
    expect(asked.map(({ text }) => wordsOf(text)).sort()).toEqual(['again', 'early', 'first', 'last', 'slow']);
    expect(logsOf(world)).toEqual(['telegram_-1005.jsonl']);
    expect(world.sessionLog('telegram_-1005')).toHaveLength(10);
  });

  it('lets a new message deny the call that was waiting before', async () => {
    const { tg, ask, home, embed, press } = await prepare({ gateway: GATED });
    const marks = installMark(home);
    await embed();
    const question = await ask(`@Conure ${mark('x')}`, GROUP);
    tg.upgrade(-5, -1005);
    expect((await ask('@Conure never mind', SUPERGROUP)).text).toContain('never mind');
    expect(await press(question, 'Approve')).toContain('already settled');
    expect(marks()).toEqual([]);
  });
});
