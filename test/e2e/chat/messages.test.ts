import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { defineTool } from '../../../src/agent/tools/tool.ts';
import { ManualClock } from '../../support/clock.ts';
import { freePort, readBody, serve } from '../../support/http.ts';
import { never } from '../../support/model.ts';
import { makePdf } from '../../support/pdf.ts';
import { gate, until } from '../../support/wait.ts';
import { echo } from '../../support/world.ts';
import { call, PNG, prepare, running } from './support.ts';

/** A running world whose time passes only while `eventually` waits. */
async function onManualClock(...[sections, answer, tools]) {
  const world = await prepare(sections, answer);
  const clock = new ManualClock();
  await world.embed({ clock, tools });
  const eventually = (probe) => until(() => probe() || clock.advance(20));
  return { ...world, eventually };
}

describe('what comes in', () => {
  it('gives the model the largest photo that it takes, as an image beside the text', async () => {
    const { tg, after, lastRequest } = await running();
    await after(() => tg.photo([PNG.subarray(0, 20), PNG, Buffer.alloc(6_000_000)], { caption: 'what is this?' }));
    expect(lastRequest().last.text).toMatch(/\]: what is this\?$/);
    expect(lastRequest().last.images).toEqual([{ mimeType: 'image/png', base64: PNG.toString('base64') }]);
    expect(tg.callsTo('download')).toHaveLength(1);
  });

  it('transcribes a voice message', async () => {
    const service = await serve(async (request, response) => {
      response.end(JSON.stringify({ text: (await readBody(request)).includes('OggS') ? 'Buy milk.' : '' }));
    });
    onTestFinished(service.close);
    const transcription = { enabled: true, base_url: service.url, api_key: 'stand-in-speech-key' };
    const { tg, after, sessionLog } = await running({ transcription });
    expect((await after(() => tg.voice('OggS and so on'))).text).toContain('Buy milk.');
    expect(sessionLog('telegram_42')[0].content).toContain('Buy milk.');
  });

  it('saves documents under safe names, and reads PDFs and text', async () => {
    const { tg, after, home, lastRequest } = await running();
    await after(() => tg.document('../../config.yaml', 'tea: green'));
    const [, path] = /saved as (uploads\/[^/\s]+)\. /.exec(lastRequest().last.text);
    expect(readFileSync(join(home.workspace, path), 'utf8')).toBe('tea: green');
    await after(() => tg.document('bill.pdf', makePdf('Total 12 euros'), { mimeType: 'application/pdf' }));
    expect(lastRequest().last.text).toContain('Total 12 euros');
  });

  it('puts locations, contacts, stickers and hidden links into words', async () => {
    const { tg, after, lastRequest } = await running();
    const link = { type: 'text_link', offset: 0, length: 4, url: 'https://example.com/a' };
    for (const [fields, words] of [
      [{ location: { latitude: 52.5, longitude: 13.4 } }, '52.5, 13.4'],
      [{ contact: { first_name: 'Ann', phone_number: '+100' } }, 'Ann, +100'],
      [{ sticker: { emoji: '🦜' } }, '🦜'],
      [{ text: 'this page', entities: [link] }, link.url],
    ]) {
      await after(() => tg.say(undefined, fields));
      expect(lastRequest().last.text).toContain(words);
    }
  });

  it('says in one sentence why it cannot take something, and fetches nothing it will not answer', async () => {
    const { tg, after, ask, model, texts } = await running();
    tg.photo(PNG, { chat: -5 });
    tg.say(undefined, { chat: -5, video: { file_id: 'v' } });
    await after(() => tg.say(undefined, { video: { file_id: 'v' } }));
    await after(() => tg.say(undefined, { document: { file_id: 'd', file_size: 90_000_000 } }));
    await after(() => tg.photo(Buffer.alloc(6_000_000)));
    await after(() => tg.voice('OggS'));
    await ask('hi');
    const reasons = [/videos/, /too large/, /too large/, /transcri/, /^re: hi$/];
    expect(texts()).toEqual(reasons.map((reason) => expect.stringMatching(reason)));
    expect([model.requests.length, tg.callsTo('getFile'), texts(-5)]).toEqual([1, [], []]);
  });
});

describe('one send in several updates', () => {
  it.each([42, -5])('takes an album in chat %i as one turn, however slow its downloads', async (chat) => {
    const { tg, model, taken, eventually, texts } = await onManualClock();
    const slow = gate<undefined>();
    tg.fault = (method) => (method === 'download' && tg.callsTo('download').length > 1 ? slow.opened : undefined);
    for (const caption of ['@Conure compare', undefined, undefined]) {
      tg.photo(PNG, { chat, caption, media_group_id: 'album' });
      await taken();
    }
    await eventually(() => tg.callsTo('download').length === 3);
    slow.open(undefined);
    await tg.waitFor('compare', chat);
    expect(model.requests.map(({ messages }) => messages.map(({ images }) => images.length))).toEqual([[3]]);
    expect(texts(chat)).toHaveLength(1);
  });

  it("takes a group's whole album when a later item has the caption, and no other album", async () => {
    const { tg, model, taken, eventually, texts } = await onManualClock();
    for (const [media_group_id, caption] of [['other'], ['album'], ['album', '@Conure compare'], ['album']]) {
      tg.photo(PNG, { chat: -5, caption, media_group_id });
      await taken();
    }
    await eventually(() => texts(-5).length > 0);
    expect(model.requests.map(({ messages }) => messages.map(({ images }) => images.length))).toEqual([[3]]);
    expect(tg.callsTo('download')).toHaveLength(3);
  });

  it.each([42, -5])('takes a split paste in chat %i as one message, and delays no other', async (chat) => {
    const { tg, ask, model, taken } = await onManualClock({}, () => 'ok');
    const first = `@Conure ${'a'.repeat(4088)}`;
    tg.say(first, { chat });
    await taken();
    await ask('the rest', { chat });
    expect(model.requests).toHaveLength(1);
    expect(model.requests[0].last.text).toMatch(/ a{4088}\nthe rest$/);
    expect((await ask('@Conure short', { chat })).text).toBe('ok');
  });

  it('answers a comment and the forwards after it at most twice, the last time knowing all', async () => {
    const release = gate();
    const { tg, model, taken, texts } = await running({}, (request) => release.opened.then(() => echo(request)));
    tg.say('sum these up');
    await until(() => model.requests.length === 1);
    for (const text of ['one', 'two', 'three']) {
      tg.say(text, { forward_origin: { type: 'hidden_user', sender_user_name: 'Ann', date: 1 } });
      await taken();
    }
    release.open();
    await tg.waitFor('three');
    expect(texts()).toHaveLength(2);
    expect(JSON.stringify(model.requests[1].messages)).toMatch(/sum these up.*Forwarded from Ann.*one.*two.*three/);
  });
});

describe('what goes out', () => {
  const codeIn = ({ text, entities }) =>
    entities.filter(({ type }) => type === 'pre').map(({ offset, length }) => text.slice(offset, offset + length));

  it.each([
    ['after long prose', 'word '.repeat(780), 'let a = 1;\n'.repeat(55).trim()],
    ['of one long line', '', 'x'.repeat(9000)],
  ])('keeps a code block %s as code when the answer is split', async (_name, prose, code) => {
    const { tg, texts } = await running({}, () => `${prose}\n\n\`\`\`js\n${code}\n\`\`\`\n\nThe end.`);
    tg.say('go');
    await tg.waitFor('The end.');
    expect(tg.messages.flatMap(codeIn).join('')).toBe(code);
    expect(texts().join(' ')).toContain(prose.trim());
    expect(tg.refused).toEqual([]);
  });

  it('sends ordinary punctuation unchanged, and one plain copy if formatting is refused', async () => {
    const { tg, ask, texts } = await running({}, () => '**Ann <ann@example.com>** & https://example.com/a_b/c_d');
    expect((await ask('go')).entities).toContainEqual({ type: 'bold', offset: 0, length: 21 });
    tg.fault = (_method, { entities }) => (entities?.length ? [400, "Bad Request: can't parse entities"] : undefined);
    expect((await ask('again')).entities).toEqual([]);
    expect(texts()).toEqual(Array(2).fill('Ann <ann@example.com> & https://example.com/a_b/c_d'));
  });

  it('sends a file through the outbox: as it was, to its topic, even after a restart', async () => {
    const { tg, home, app, embed, model } = await running();
    home.write('workspace/report.txt', 'as it was');
    tg.fault = (method) => (method === 'sendDocument' ? [502, 'Bad Gateway'] : undefined);
    tg.say(call('send_file', { file_path: 'report.txt' }), { topic: 3 });
    await until(() => tg.callsTo('sendDocument').length > 0 && model.requests.length === 2);
    await app.stop();
    home.write('workspace/report.txt', 'changed');
    tg.fault = undefined;
    await embed();
    await tg.waitFor('result:');
    expect(tg.messages.map(({ file, topic }) => [file?.name, file && `${Buffer.from(file.bytes)}`, topic])).toEqual([
      ['report.txt', 'as it was', 3],
      [undefined, undefined, 3],
    ]);
  });
});

describe('while it works', () => {
  it('streams into a draft whose Stop button ends the turn, and sends none for a quick answer', async () => {
    const { tg, ask, model, eventually, texts } = await onManualClock();
    await ask('quick');
    expect(tg.drafts).toEqual([]);
    model.answer = () => ({ text: 'Once upon a time', hold: never() });
    tg.say('a story', { topic: 3 });
    tg.stopDraft(await eventually(() => tg.drafts.find(({ text }) => text === 'Once upon a time')));
    expect((await tg.waitFor('Stopped.')).topic).toBe(3);
    await until(() => model.requests[1].aborted);
    model.answer = echo;
    await ask('hello', { topic: 3 });
    expect(texts()).toEqual(['re: quick', 'Stopped.', 're: hello']);
    expect(tg.callsTo('sendMessageDraft')[0].can_stop).toBe(true);
  });

  it('shows the running tool in one message in a group, which becomes the answer', async () => {
    const done = gate<string>();
    const tool = defineTool({ name: 'brew', description: 'Brew', args: {}, run: () => done.opened });
    const { tg, eventually, texts } = await onManualClock(undefined, undefined, [tool]);
    tg.say('@Conure call brew', { chat: -5 });
    const live = await eventually(() => tg.matching('Running brew')[0]);
    done.open('tea');
    expect(await tg.waitFor('result: tea')).toMatchObject({ id: live.id, buttons: [{ text: 'Details' }] });
    expect([texts(-5).length, tg.drafts, tg.refused]).toEqual([1, [], []]);
  });

  it('shows Details after a restart, to an owner only, and never in the group', async () => {
    const { tg, ask, home, app, embed, press, texts } = await running({ telegram: { unknown_users: 'allow' } });
    home.write('workspace/note.txt', 'green tea');
    await ask('hi', { user: 7 });
    const answer = await ask(`@Conure ${call('read_file', { file_path: 'note.txt' })}`, { chat: -5 });
    await app.stop();
    await embed();
    expect(await press(answer, 'Details', 7)).toContain('Only an owner');
    expect(await press(answer, 'Details')).toContain('private chat');
    await tg.waitFor(/read_file \{"file_path":"note.txt"\}.*green tea/s, 42);
    expect([texts(-5).length, texts(7).length, answer.buttons.length]).toEqual([1, 1, 1]);
  });
});

it('registers the menu, and answers every command in it without the model', async () => {
  const { tg, ask, model } = await running({ gateway: { enabled: true }, scheduler: { enabled: true } });
  const { commands } = await until(() => tg.callsTo('setMyCommands')[0]);
  const names = commands.map(({ command }) => command);
  expect(names).toEqual(
    expect.arrayContaining('new stop status usage compact model skills tasks users help'.split(' ')),
  );
  for (const name of names) expect((await ask(`/${name}`)).text).not.toMatch(/failed|no command|undefined/);
  expect((await ask('/status')).text).toMatch(/^Model: .*\nContext: .*Queue: empty.*Telegram: .*Gateway: /s);
  expect((await ask('/start')).text).toMatch(/^Hello!.*\/new - /s);
  expect([model.requests, tg.refused]).toEqual([[], []]);
});

it('serves by webhook, and goes back to polling with nothing lost', async () => {
  const port = await freePort();
  const url = `http://127.0.0.1:${port}`;
  const { tg, ask, app, configure, embed, texts } = await running({ telegram: { webhook: { url, port } } });
  expect((await ask('hello')).text).toBe('re: hello');
  const forged = { update_id: 900, message: { ...tg.say('/stop').message, text: 'forged' } };
  expect((await fetch(url, { method: 'POST', body: JSON.stringify(forged) })).status).toBe(401);
  expect((await fetch(`${url}/healthz`)).status).toBe(200);
  await tg.waitFor('Nothing is running');
  expect(tg.callsTo('getUpdates')).toEqual([]);

  await app.stop();
  tg.say('meanwhile');
  configure({});
  await embed();
  await tg.waitFor('re: meanwhile');
  expect(texts()).toHaveLength(3);
});
