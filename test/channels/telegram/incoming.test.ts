import { describe, expect, it } from 'vitest';
import type { ButtonPress, ChatMoved } from '../../../src/channels/channel.ts';
import { BOT } from '../../support/telegram.ts';
import { PRIVATE, started } from './harness.ts';

const chat = -100;
const ann = { id: 7, is_bot: false, first_name: 'Ann', last_name: 'Lee' };

describe('who and where', () => {
  it('reads a private message, and adds no delay to it', async () => {
    const { telegram, next } = await started();
    const { message } = telegram.say('hello', { username: 'owner' });
    const event = await next();
    expect(event).toMatchObject({
      ...PRIVATE,
      kind: 'message',
      text: 'hello',
      isPrivate: true,
      sentAt: message.date * 1000,
    });
    expect(event.sender).toEqual({ id: '42', name: 'User42', handle: 'owner' });
    expect(event.moreWithinMs).toBeUndefined();
  });

  it('holds nobody to a message from a channel or an anonymous admin', async () => {
    const { telegram, next } = await started();
    telegram.say('hello', { chat, user: 1087968824, sender_chat: { id: chat, type: 'supergroup', title: 'Group' } });
    expect((await next()).sender).toBeUndefined();
  });

  it('answers in a topic, whose opening message is no reply to the bot', async () => {
    const { telegram, next, post } = await started();
    telegram.say('hello', { chat, topic: 31 });
    const event = await next();
    expect(event).toMatchObject({ topicId: '31', addressed: false, quotations: [] });
    await post(event, { text: 'hi' });
    expect(telegram.messages).toMatchObject([{ chat, topic: 31 }]);
  });

  it('answers in General when a thread id is no topic', async () => {
    const { telegram, next, post } = await started();
    telegram.say('hello', { chat, message_thread_id: 1 });
    await post(await next(), { text: 'hi' });
    expect(telegram.messages).toMatchObject([{ chat, topic: undefined }]);
    expect(telegram.refused).toEqual([]);
  });

  it('reports a group that became a supergroup, from either side', async () => {
    const { telegram, next } = await started();
    telegram.upgrade(-5, -1005);
    const moved = { kind: 'moved', channel: 'telegram', chatId: '-5', newChatId: '-1005' };
    expect([await next<ChatMoved>(), await next<ChatMoved>()]).toEqual([moved, moved]);
  });
});

describe('what is meant for the bot', () => {
  it.each([
    [`/model@${BOT.username.toUpperCase()} fast`, '/model fast', true],
    ['/new', '/new', false],
    [`@${BOT.username}, hello`, 'hello', true],
    [`ask @${BOT.username} later`, `ask @${BOT.username} later`, true],
    [`@${BOT.username}2 hello`, `@${BOT.username}2 hello`, false],
  ])('reads %j', async (written, text, addressed) => {
    const { telegram, next } = await started();
    telegram.say(written, { chat });
    expect(await next()).toMatchObject({ text, addressed });
  });

  it("leaves out another bot's command and service messages", async () => {
    const { telegram, next } = await started();
    telegram.say('/new@other_bot', { chat });
    telegram.say(undefined, { chat, new_chat_members: [ann] });
    telegram.say('last', { chat });
    expect((await next()).text).toBe('last');
  });

  it('takes a reply to the bot as addressed', async () => {
    const { telegram, next, post } = await started();
    await post({ channel: 'telegram', chatId: '-100' }, { text: 'Table 7?' });
    telegram.say('yes', { chat, replyTo: telegram.messages[0] });
    expect(await next()).toMatchObject({
      addressed: true,
      quotations: [{ kind: 'reply', author: 'Conure', text: 'Table 7?' }],
    });
  });

  it("turns a draft's Stop button into /stop from that chat's user", async () => {
    const { telegram, next } = await started();
    telegram.stopDraft({ id: 1, chat: 42, topic: 9 });
    expect(await next()).toMatchObject({
      text: '/stop',
      chatId: '42',
      topicId: '9',
      isPrivate: true,
      sender: { id: '42' },
    });
  });
});

describe("other people's words", () => {
  it('gives the message replied to and the quoted part', async () => {
    const { telegram, next } = await started();
    const replyTo = telegram.say('We meet at six, by the gate', { chat, from: ann });
    await next();
    telegram.say(`@${BOT.username}`, { chat, replyTo, quote: { text: 'at six', position: 8 } });
    const event = await next();
    expect(event.text).not.toBe('');
    expect(event.quotations).toEqual([
      { kind: 'reply', author: 'Ann Lee', text: 'We meet at six, by the gate' },
      { kind: 'quote', author: 'Ann Lee', text: 'at six' },
    ]);
  });

  it('brings along the photo that a reply asks about, and a recording as a document', async () => {
    const { telegram, next } = await started();
    const earlier = [telegram.photo(Buffer.from('a'), { chat, from: ann }), telegram.voice('b', { chat, from: ann })];
    for (const replyTo of earlier) telegram.say('what is this?', { chat, replyTo });
    await next().then(next);
    expect(await next()).toMatchObject({ attachments: [{ kind: 'image' }], quotations: [{ text: '[photo]' }] });
    expect((await next()).attachments).toMatchObject([{ kind: 'document', mimeType: 'audio/ogg' }]);
  });

  it.each([
    [{ type: 'user', sender_user: ann }, 'Ann Lee'],
    [{ type: 'hidden_user', sender_user_name: 'Someone shy' }, 'Someone shy'],
    [{ type: 'channel', chat: { title: 'News' } }, 'News'],
    [{ type: 'chat', sender_chat: { title: 'Club' } }, 'Club'],
  ])('marks a forward from %j, whose mentions do not count', async (forward_origin, author) => {
    const { telegram, next } = await started();
    telegram.say(`@${BOT.username} do this`, { chat, forward_origin });
    expect(await next()).toMatchObject({ addressed: false, quotations: [{ kind: 'forward', author, text: '' }] });
  });

  it('keeps the address of a hidden link', async () => {
    const { telegram, next } = await started();
    telegram.say('😀 see this, ok', {
      entities: [{ type: 'text_link', offset: 7, length: 4, url: 'https://example.com/a' }],
    });
    expect((await next()).text).toBe('😀 see this (https://example.com/a), ok');
  });
});

describe('content', () => {
  const location = { latitude: 52.5, longitude: 13.4 };
  const link = { type: 'url', text: 'this', url: 'https://example.com' };
  const table = { type: 'table', cells: [[{ text: 'a' }, { text: 'b' }]] };

  it.each([
    [{ sticker: { emoji: '👍' } }, '👍'],
    [{ location }, '[location: 52.5, 13.4]'],
    [{ location, venue: { title: 'Zoo', address: 'Main St' } }, '[location: Zoo, Main St, 52.5, 13.4]'],
    [{ contact: { first_name: 'Ann', phone_number: '+100' } }, '[contact: Ann, +100]'],
    [{ poll: { question: 'When?', options: [{ text: 'now' }, { text: 'never' }] } }, '[poll: When?, now / never]'],
    [
      { rich_message: { blocks: [{ type: 'paragraph', text: ['See ', link] }, table] } },
      'See this (https://example.com)\na | b',
    ],
  ])('puts %j into words', async (fields, text) => {
    const { telegram, next } = await started();
    telegram.say(undefined, fields);
    expect((await next()).text).toBe(text);
  });

  it.each([
    [{ video: { file_id: 'v' } }, /cannot read videos/],
    [{ animation: { file_id: 'a' }, document: { file_id: 'a' } }, /cannot read animations/],
    [{ document: { file_id: 'd', file_size: 51 * 2 ** 20 } }, /too large.*50 MB/],
    [{ photo: [{ file_id: 'p', width: 1, height: 1, file_size: 6 * 2 ** 20 }] }, /photo is too large/],
  ])('refuses %j with a reason', async (fields, reason) => {
    const { telegram, next } = await started();
    telegram.say(undefined, { ...fields, caption: 'look' });
    expect(await next()).toMatchObject({ text: 'look', attachments: [], refusal: expect.stringMatching(reason) });
  });

  it('picks the largest photo within 5 MB as base64, and fetches nothing yet', async () => {
    const { telegram, next } = await started();
    telegram.photo([10, 3_750_000, 3_750_001].map((size) => Buffer.alloc(size)));
    expect((await next()).attachments).toMatchObject([{ kind: 'image', size: 3_750_000 }]);
    expect(telegram.callsTo('getFile')).toEqual([]);
  });

  it('tells voice and documents apart', async () => {
    const { telegram, next } = await started();
    telegram.voice('sound');
    telegram.document('a.pdf', 'text', { mimeType: 'application/pdf' });
    expect((await next()).attachments).toMatchObject([{ kind: 'audio', name: 'voice.ogg' }]);
    expect((await next()).attachments).toMatchObject([
      { kind: 'document', name: 'a.pdf', mimeType: 'application/pdf' },
    ]);
  });

  it('marks the items of an album', async () => {
    const { telegram, next } = await started();
    telegram.photo(Buffer.from('a'), { media_group_id: 'g', caption: 'two views' });
    telegram.photo(Buffer.from('b'), { media_group_id: 'g' });
    expect(await next()).toMatchObject({ albumId: 'g', moreWithinMs: 1000, text: 'two views' });
    expect(await next()).toMatchObject({ albumId: 'g', moreWithinMs: 1000, text: '' });
  });

  it("ties the rest of a split paste to its first piece, but not another's or a later message", async () => {
    const { telegram, next } = await started();
    telegram.say('x'.repeat(4096), { chat, date: 100 });
    telegram.say('unrelated', { chat, user: 7, date: 100 });
    telegram.say('the rest', { chat, date: 101 });
    telegram.say('later', { chat, date: 110 });
    const events = [await next(), await next(), await next(), await next()];
    expect(events.map((event) => event.albumId)).toEqual([events[0].id, undefined, events[0].id, undefined]);
    expect(events.map((event) => event.moreWithinMs)).toEqual([1000, undefined, undefined, undefined]);
  });
});

describe('buttons', () => {
  it('answers each press, and takes settled buttons away', async () => {
    const { telegram, next, post } = await started();
    await post(PRIVATE, { text: 'Run it?', buttons: [[{ label: 'Approve', data: 'yes:1' }]] });
    const [message] = telegram.messages;
    for (const user of [7, 42]) telegram.press(message, 'Approve', user);
    const [stranger, owner] = [await next<ButtonPress>(), await next<ButtonPress>()];
    expect(owner).toMatchObject({ ...PRIVATE, kind: 'button', data: 'yes:1', sender: { id: '42' } });
    await stranger.acknowledge('Not yours. '.repeat(50), false);
    expect(message.buttons).toHaveLength(1);
    await owner.acknowledge('Approved', true);
    expect(message.buttons).toEqual([]);
    expect(telegram.refused).toEqual([]);
    await expect(owner.acknowledge('Too late', true)).resolves.toBeUndefined();
  });
});
