import { describe, expect, it } from 'vitest';
import { checkTelegramToken } from '../../../src/channels/telegram/index.ts';
import { UserError } from '../../../src/util/errors.ts';
import { freePort, serve } from '../../support/http.ts';
import { BOT, type Fault, fakeTelegram, TOKEN } from '../../support/telegram.ts';
import { gate, until } from '../../support/wait.ts';
import { PRIVATE, prepare, started } from './harness.ts';

describe('starting', () => {
  it('names the bot, registers the menu and offers a pairing link', async () => {
    const { telegram, channel, host, announced, start } = await prepare();
    host.commands = [...host.commands, { name: 'not-valid', description: 'Left out' }];
    await start();
    expect(announced).toEqual([`Telegram: @${BOT.username}, polling`]);
    expect(channel.pairingLink?.('abc')).toBe(`https://t.me/${BOT.username}?start=abc`);
    const menu = await until(() => telegram.callsTo('setMyCommands')[0]);
    expect(menu?.commands).toEqual([{ command: 'new', description: 'Start afresh' }]);
  });

  it('receives while the menu call hangs', async () => {
    const { telegram, start, next } = await prepare();
    telegram.fault = (method) => (method === 'setMyCommands' ? 'hang' : undefined);
    await start();
    telegram.say('hello');
    expect((await next()).text).toBe('hello');
  });

  it('says when privacy mode will hide the trigger', async () => {
    const { announced } = await started({ trigger: 'Polly' }, { privacyMode: true });
    expect(announced[1]).toMatch(/privacy mode hides "Polly".*setprivacy/);
  });

  it('ends with a clear message for a wrong token', async () => {
    const error = await (await prepare({ token: '1:wrong-token-value' })).start().catch((thrown) => thrown);
    expect(error).toBeInstanceOf(UserError);
    expect(error.message).toMatch(/refused the bot token.*BotFather/);
  });

  it('starts without a network and connects once there is one', async () => {
    const { telegram, channel, announced, start, next, pass } = await prepare();
    telegram.fault = () => 'drop';
    await start();
    expect(announced[0]).toContain('cannot be reached yet');
    expect(channel.status?.().join('\n')).toMatch(/not connected yet\n.*socket hang up/);
    telegram.fault = undefined;
    telegram.say('hello');
    await pass(250);
    expect((await next()).text).toBe('hello');
  });

  it('keeps the backlog, also when a webhook has to be removed first', async () => {
    const { telegram, events, logs, start, pass } = await prepare();
    telegram.updates.setWebhook({ url: 'https://old.example/hook' });
    for (const text of ['one', 'two', 'three']) telegram.say(text);
    await start();
    await pass(250);
    expect(logs.join()).toContain('a webhook was set');
    await until(() => telegram.unconfirmed() === 0);
    expect(events).toMatchObject([{ text: 'one' }, { text: 'two' }, { text: 'three' }]);
  });

  it('polls only while it holds the lock, and again after losing it', async () => {
    const { telegram, host, start, next } = await prepare();
    const [granted, lost] = [gate(), new AbortController()];
    host.exclusively = (_name, stop, work) => granted.opened.then(() => work(lost.signal.aborted ? stop : lost.signal));
    await start();
    await until(() => telegram.callsTo('setMyCommands').length);
    expect(telegram.callsTo('getUpdates')).toEqual([]);
    granted.open();
    await until(() => telegram.callsTo('getUpdates').length);
    lost.abort();
    telegram.say('hello');
    expect((await next()).text).toBe('hello');
  });
});

describe('polling', () => {
  it('confirms an update only once it is stored', async () => {
    const { telegram, channel, host, next, pass } = await started();
    const store = host.receive;
    host.receive = () => Promise.reject(new Error('disk full'));
    const { update_id } = telegram.say('hello');
    await pass(250);
    await until(() => telegram.callsTo('getUpdates').length >= 2);
    expect(channel.status?.()[1]).toContain('messages cannot be stored: disk full');
    expect(telegram.unconfirmed()).toBe(1);
    await pass(500).then(() => Object.assign(host, { receive: store }));
    expect(await next()).toMatchObject({ id: `${BOT.id}:${update_id}`, text: 'hello' });
    await until(() => telegram.unconfirmed() === 0);
  });

  it('gives a repeated update the same id', async () => {
    const { telegram, next } = await started();
    const update = telegram.say('hello');
    const first = await next();
    telegram.redeliver(update);
    expect((await next()).id).toBe(first.id);
  });

  it('hears updates whose ids start again lower down', async () => {
    const { telegram, next } = await started();
    telegram.say('before');
    await until(() => telegram.unconfirmed() === 0);
    telegram.updates.nextId = 95;
    await next();
    for (const text of ['after', 'later']) {
      telegram.say(text);
      expect((await next()).text).toBe(text);
    }
  });

  it('drops a hung poll, logs it, and gets the message', async () => {
    const { telegram, logs, start, next, pass } = await prepare();
    telegram.fault = (method) =>
      method === 'getUpdates' && telegram.callsTo(method).length === 1 ? 'hang' : undefined;
    await start();
    await until(() => telegram.callsTo('getUpdates').length);
    telegram.say('anyone there?');
    await pass(40_000);
    await pass(250);
    expect((await next()).text).toBe('anyone there?');
    expect(logs.join()).toContain('no answer within 40 s');
  });

  it.each<[Fault, string, number[]]>([
    [[409, 'Conflict: terminated by other getUpdates request'], 'another program', [250, 500, 1000]],
    [[502, 'Bad Gateway'], 'Bad Gateway (502)', [250, 500, 1000]],
    [[401, 'Unauthorized'], 'refused the bot token', [250]],
    [[429, 'Too Many Requests: retry after 7', { retry_after: 7 }], 'Too Many Requests', [7000, 7000]],
    ['drop', 'socket hang up', [250, 500]],
  ])('backs off from %j, names the cause and recovers', async (fault, cause, waits) => {
    const { telegram, channel, logs, start, next, pass } = await prepare();
    telegram.fault = (method) =>
      method === 'getUpdates' && telegram.callsTo(method).length <= waits.length ? fault : undefined;
    telegram.say('hello');
    await start();
    for (const ms of waits) await pass(ms);
    expect(channel.status?.()[1]).toContain(cause);
    expect(logs.join()).toContain(cause);
    expect((await next()).text).toBe('hello');
    await until(() => channel.status?.().length === 1);
  });

  it('skips an update that it cannot read', async () => {
    const { telegram, next } = await started();
    telegram.updates.add({ message: { text: 'no chat' } });
    telegram.say('fine');
    expect((await next()).text).toBe('fine');
  });

  it('can still send after it has stopped receiving', async () => {
    const { telegram, channel, post } = await started();
    await channel.stop();
    telegram.say('for the next start');
    await post(PRIVATE, { text: 'last words' });
    expect(telegram.messages).toMatchObject([{ chat: 42, text: 'last words' }]);
    expect(telegram.unconfirmed()).toBe(1);
  });
});

describe('checkTelegramToken', () => {
  it('names the bot', async () => {
    const { url } = await fakeTelegram({ privacyMode: true });
    expect(await checkTelegramToken({ token: TOKEN, api_root: `${url}/` })).toEqual({
      username: BOT.username,
      privacyMode: true,
    });
  });

  it('tells a wrong token from a server that is down', async () => {
    const { url } = await fakeTelegram();
    await expect(checkTelegramToken({ token: 'two words\n', api_root: url })).rejects.toMatchObject({ exitCode: 2 });
    const api_root = `http://127.0.0.1:${await freePort()}`;
    await expect(checkTelegramToken({ token: TOKEN, api_root })).rejects.toThrow(/cannot be reached.*ECONNREFUSED/);
  });

  it.each([
    (path = '') => `<html>Cannot POST ${path}</html>`,
    (path = '') => JSON.stringify({ ok: false, error_code: 500, description: path }),
  ])('keeps the token out of the error when a proxy quotes the URL', async (page) => {
    const proxy = await serve((request, response) => response.writeHead(500).end(page(request.url)));
    const error = await checkTelegramToken({ token: TOKEN, api_root: proxy.url }).catch((thrown) => thrown);
    await proxy.close();
    expect(error.message).toContain('cannot be reached');
    expect(error.stack).not.toContain(TOKEN);
  });
});
