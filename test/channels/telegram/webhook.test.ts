import { describe, expect, it } from 'vitest';
import { channels } from '../../../src/config/sections/channels.ts';
import { freePort } from '../../support/http.ts';
import { BOT, TOKEN } from '../../support/telegram.ts';
import { gate, until } from '../../support/wait.ts';
import { prepare } from './harness.ts';

async function hooked(more = {}) {
  const port = await freePort();
  const url = `http://127.0.0.1:${port}/telegram`;
  const world = await prepare({ webhook: { url, port, ...more } });
  const post = async (body: RequestInit['body'], secret = world.telegram.updates.webhook?.secret ?? '') => {
    const headers = { 'x-telegram-bot-api-secret-token': secret };
    return (await fetch(url, { method: 'POST', body, headers, duplex: 'half' })).status;
  };
  return { ...world, port, url, postRaw: post };
}

describe('webhook', () => {
  it('takes the backlog without polling, under a secret that does not give the token away', async () => {
    const { telegram, announced, start, next } = await hooked();
    telegram.say('waiting');
    await start();
    expect((await next()).text).toBe('waiting');
    expect(announced).toEqual([`Telegram: @${BOT.username}, by webhook`]);
    expect(telegram.updates.webhook?.secret).toMatch(/^[\da-f]{64}$/);
    expect(telegram.callsTo('getUpdates')).toEqual([]);
  });

  it('answers 200 only after the commit', async () => {
    const { telegram, host, start } = await hooked();
    const [reached, committed] = [gate(), gate()];
    host.receive = () => {
      if (telegram.updates.deliveries.length === 0) return Promise.reject(new Error('disk full'));
      reached.open();
      return committed.opened;
    };
    await start();
    telegram.say('hello');
    await reached.opened;
    expect(telegram.updates.deliveries).toEqual([503]);
    committed.open();
    await until(() => telegram.unconfirmed() === 0);
    expect(telegram.updates.deliveries).toEqual([503, 200]);
  });

  it('refuses a wrong secret, a broken body and an oversized one', async () => {
    const { telegram, events, start, postRaw } = await hooked({ secret: 'chosen-secret' });
    await start();
    const message = { message_id: 1, date: 1, text: 'hi', chat: { id: 42, type: 'private' } };
    const update = JSON.stringify({ update_id: 1, message });
    for (const secret of ['', 'chosen-secreT', TOKEN]) expect(await postRaw(update, secret)).toBe(401);
    for (const body of ['{', 'null', '{}']) expect(await postRaw(body)).toBe(400);
    const padded = update.padEnd(2 ** 20 + 1);
    expect([await postRaw(padded), await postRaw(new Blob([padded]).stream())]).toEqual([413, 413]);
    expect(events).toEqual([]);
    expect(await postRaw(update, 'chosen-secret')).toBe(200);
    expect(telegram.refused).toEqual([]);
  });

  it('takes no update without the header, whatever the secret is', async () => {
    const { url, start } = await hooked({ secret: 'undefined' });
    await start();
    expect((await fetch(url, { method: 'POST', body: '{"update_id":1}' })).status).toBe(401);
  });

  it('serves /healthz until it stops, and leaves the address with Telegram', async () => {
    const { telegram, channel, port, start } = await hooked();
    await start();
    expect((await fetch(`http://127.0.0.1:${port}/healthz`)).status).toBe(200);
    expect((await fetch(`http://127.0.0.1:${port}/other`)).status).toBe(404);
    await channel.stop();
    await expect(fetch(`http://127.0.0.1:${port}/healthz`)).rejects.toThrow();
    expect(telegram.updates.webhook).toBeDefined();
  });

  it('registers later when Telegram is down at the start', async () => {
    const { telegram, start, next, pass } = await hooked();
    telegram.fault = (method) => (method === 'setWebhook' ? [502, 'Bad Gateway'] : undefined);
    await start();
    telegram.fault = undefined;
    telegram.say('hello');
    await pass(250);
    expect((await next()).text).toBe('hello');
  });

  it('names the setting when the address is refused, the port is taken or the secret is malformed', async () => {
    await expect((await hooked({ url: 'http://bot.example/hook' })).start()).rejects.toThrow(/webhook\.url.*HTTPS/);
    const first = await hooked();
    await first.start();
    await expect((await hooked({ port: first.port })).start()).rejects.toThrow(/EADDRINUSE.*\.port/);
    const { error } = channels.safeParse({ telegram: { webhook: { url: first.url, secret: 'two words' } } });
    expect(error?.issues).toMatchObject([{ path: ['telegram', 'webhook', 'secret'] }]);
  });
});
