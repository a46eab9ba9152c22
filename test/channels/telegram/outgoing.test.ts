import { describe, expect, it } from 'vitest';
import { DeliveryError } from '../../../src/channels/channel.ts';
import { Pacer } from '../../../src/channels/telegram/pacer.ts';
import { ManualClock } from '../../support/clock.ts';
import type { Fault } from '../../support/telegram.ts';
import { floodControl } from '../../support/telegram-rules.ts';
import { until } from '../../support/wait.ts';
import { GROUP, PRIVATE, started } from './harness.ts';

const PUNCTUATION = '**Ann <ann@example.com>** & https://example.com/a_b/c_d';
const PNG = Buffer.from('\x89PNG\r\n\x1a\n\0\xff', 'latin1');

describe('sending', () => {
  it('leaves addresses and URLs unchanged, and asks for no link preview', async () => {
    const { telegram, post } = await started();
    await post(PRIVATE, { text: PUNCTUATION, markdown: true });
    const entities = [{ type: 'bold', offset: 0, length: 21 }];
    expect(telegram.messages).toMatchObject([
      { text: 'Ann <ann@example.com> & https://example.com/a_b/c_d', entities },
    ]);
    expect(telegram.callsTo('sendMessage')[0].link_preview_options).toEqual({ is_disabled: true });
  });

  it('sends one plain copy, with its links, when formatting is refused', async () => {
    const { telegram, post } = await started();
    telegram.fault = (_, { entities }) => entities && [400, "Bad Request: can't parse entities: unknown"];
    await post(PRIVATE, { text: `${PUNCTUATION} [docs](https://example.com/d)`, markdown: true });
    const text = 'Ann <ann@example.com> & https://example.com/a_b/c_d docs (https://example.com/d)';
    expect(telegram.messages).toMatchObject([{ text, entities: [] }]);
  });

  it('puts the buttons under the last part', async () => {
    const { telegram, post } = await started();
    await post(PRIVATE, { text: 'word '.repeat(2000), buttons: [[{ label: 'Details', data: 'd' }]] });
    expect(telegram.messages.map(({ buttons }) => buttons.length)).toEqual([0, 0, 1]);
  });

  it('answers in the group when the topic has vanished', async () => {
    const { telegram, post } = await started();
    await post({ ...GROUP, topicId: '31' }, { text: '**hi**', markdown: true });
    expect(telegram.messages).toMatchObject([{ chat: -100, topic: undefined, entities: [{ type: 'bold' }] }]);
  });

  it.each<[Fault, object | undefined]>([
    [[403, 'Forbidden: bot was blocked by the user'], { kind: 'drop' }],
    [[400, 'Bad Request: chat not found'], { kind: 'drop' }],
    [[429, 'Too Many Requests: retry after 9', { retry_after: 9 }], { kind: 'retry', afterMs: 9000 }],
    [
      [400, 'Bad Request: group chat was upgraded', { migrate_to_chat_id: -1005 }],
      { kind: 'moved', newChatId: '-1005' },
    ],
    [[502, 'Bad Gateway'], undefined],
    [[401, 'Unauthorized'], undefined],
    ['drop', undefined],
  ])('tells the outbox what to do after %j', async (fault, next) => {
    const { telegram, post } = await started();
    telegram.fault = (method) => (method === 'sendMessage' ? fault : undefined);
    const error = await post(GROUP, { text: '**hi**', markdown: true }).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(Error);
    expect(error instanceof DeliveryError ? error.next : undefined).toEqual(next);
    expect(telegram.callsTo('sendMessage')).toHaveLength(1);
  });

  it('obeys retry_after for that chat alone', async () => {
    const { telegram, clock, post } = await started();
    telegram.fault = () => [429, 'Too Many Requests: retry after 9', { retry_after: 9 }];
    await expect(post(GROUP, { text: 'one' })).rejects.toThrow('Too Many');
    telegram.fault = undefined;
    await expect(post(GROUP, { text: 'one' })).rejects.toMatchObject({ next: { afterMs: 9000 } });
    await post(PRIVATE, { text: 'two' });
    clock.advance(9000);
    await post(GROUP, { text: 'one' });
    expect(telegram.messages).toMatchObject([{ text: 'two' }, { text: 'one' }]);
  });
});

describe('files', () => {
  it.each([
    ['chart.png', PNG, { kind: 'photo', name: 'chart.png' }],
    ['not a chart.png', Buffer.from('text'), { kind: 'document', name: 'not a chart.png' }],
    ['é";\r\nx.txt', Buffer.from('text'), { kind: 'document', name: 'é__ x.txt' }],
  ])('sends %j with its caption', async (name, bytes, file) => {
    const { telegram, stored, post } = await started();
    stored.set('1', bytes);
    await post(PRIVATE, { text: '*here*', markdown: true, file: { id: '1', name } });
    expect(telegram.messages).toMatchObject([
      { text: 'here', entities: [{ type: 'italic' }], file: { ...file, bytes } },
    ]);
  });

  it('sends a long caption after the file', async () => {
    const { telegram, stored, post } = await started();
    stored.set('1', PNG);
    await post(PRIVATE, { text: 'x'.repeat(1025), file: { id: '1', name: 'a.png' } });
    expect(telegram.messages).toMatchObject([{ text: '', file: { kind: 'photo' } }, { text: 'x'.repeat(1025) }]);
  });

  it('says why a file that is refused or gone did not come', async () => {
    const { telegram, stored, post } = await started();
    stored.set('empty', Buffer.alloc(0));
    for (const id of ['empty', 'gone']) await post(PRIVATE, { text: '', file: { id, name: `${id}.txt` } });
    expect(telegram.messages[0].text).toMatch(/could not send the file empty.txt.*non-empty/);
    expect(telegram.messages[1].text).toMatch(/could not send the file gone.txt.*no longer stored/);
  });
});

describe('pacing', () => {
  it('makes a busy group wait, and no other chat', async () => {
    const { telegram, clock, post, pass } = await started({ max_sends_per_second: 1000 });
    for (const text of ['1', '2', '3', '4']) await post(GROUP, { text }).then(() => clock.advance(1));
    const fifth = post(GROUP, { text: '5' });
    await until(() => clock.waits.includes(3596));
    await post(PRIVATE, { text: 'other' });
    await pass(3596);
    await fifth;
    expect(telegram.messages.map(({ text }) => text)).toEqual(['1', '2', '3', '4', 'other', '5']);
  });

  it.each([1, 50])("stays within Telegram's rates with %i chats sending flat out", async (chats) => {
    const clock = new ManualClock();
    const [pacer, check, end] = [new Pacer(30, clock), floodControl(() => clock.now()), clock.now() + 70_000];
    let sent = 0;
    const ids = Array.from({ length: chats }, (_, index) => (index % 2 ? index : -1 - index));
    const senders = ids.map(async (chat) => {
      for (; clock.now() < end; sent++) await pacer.turn(String(chat)).then(() => check('sendMessage', chat));
    });
    do {
      await new Promise(setImmediate);
      if (pacer.spare('signs', '42')) check('sendMessageDraft', 42);
      clock.advance(Math.min(50, ...clock.waits));
    } while (clock.now() < end + 10_000);
    await Promise.all(senders);
    expect(sent).toBeGreaterThan(chats * 20);
  });
});
