import { describe, expect, it } from 'vitest';
import type { Address, LiveReply } from '../../../src/channels/channel.ts';
import type { Fault } from '../../support/telegram.ts';
import { gate, until } from '../../support/wait.ts';
import { GROUP, PRIVATE, started } from './harness.ts';

const TICK = 250;

async function turn(to: Address, settings = {}) {
  const world = await started(settings);
  const live = world.channel.live?.(to, 'turn') as LiveReply;
  const idle = () => until(() => world.clock.waits.includes(TICK), 'the preview to rest');
  /** Lets time pass. The call that the last tick began may still be on its way. */
  const tick = async (ms: number) => {
    for (let passed = 0; passed < ms; passed += TICK) await world.pass(TICK);
  };
  const run = (ms: number) => tick(ms).then(idle);
  const answer = (text: string) => {
    live.end(true);
    return world.post(to, { text, markdown: true, turnId: 'turn' });
  };
  /** Holds the next call of `method` at the server. */
  const hold = (method: string) => {
    const [arrived, release] = [gate(), gate<Fault>()];
    world.telegram.fault = (called) => {
      if (called !== method) return undefined;
      world.telegram.fault = undefined;
      arrived.open();
      return release.opened;
    };
    return { arrived: arrived.opened, release: release.open };
  };
  await idle();
  return { ...world, live, tick, run, answer, hold, texts: () => world.telegram.messages.map(({ text }) => text) };
}

describe('in a private chat', () => {
  it('shows typing, but no draft for an answer that is complete within half a second', async () => {
    const { telegram, live, run, answer, texts } = await turn(PRIVATE);
    await run(1000);
    live.text('Hel');
    await run(250);
    await answer('Hello');
    expect(telegram.callsTo('sendChatAction')).toMatchObject([{ chat_id: 42, action: 'typing' }]);
    expect([telegram.drafts, texts()]).toEqual([[], ['Hello']]);
  });

  it('streams into one draft with a Stop button, names the tool, and keeps the draft alive', async () => {
    const { telegram, live, run, answer, texts } = await turn(PRIVATE);
    live.text('Let me **look**');
    await run(500);
    live.tool('mcp__files__read');
    await run(21_000);
    await answer('Done');
    const withTool = 'Let me look\n\n⚙️ Running mcp__files__read…';
    expect(telegram.drafts.map(({ text }) => text)).toEqual(['Let me look', withTool, withTool]);
    expect(new Set(telegram.drafts.map(({ id }) => id)).size).toBe(1);
    expect(telegram.callsTo('sendMessageDraft')[0].can_stop).toBe(true);
    expect(texts()).toEqual(['Done']);
  });

  it('offers Stop while the model is still thinking', async () => {
    const { telegram, run } = await turn(PRIVATE);
    await run(3000);
    expect(telegram.drafts).toMatchObject([{ text: '' }]);
  });

  it('edits one message where drafts are refused', async () => {
    const { telegram, live, run, answer } = await turn(PRIVATE);
    telegram.fault = (method) =>
      method === 'sendMessageDraft' ? [400, 'Bad Request: TEXTDRAFT_PEER_INVALID'] : undefined;
    live.text('One');
    await run(1500);
    await answer('One two');
    expect(telegram.messages).toMatchObject([{ text: 'One two', edits: 1 }]);
  });

  it.each([true, false])('lets a slow draft land before what follows (replaced: %s)', async (replaced) => {
    const { telegram, clock, live, tick, hold, post } = await turn(PRIVATE);
    const draft = hold('sendMessageDraft');
    live.text('Hel');
    await tick(500).then(() => draft.arrived);
    live.end(replaced);
    const sent = post(PRIVATE, { text: 'Hello', turnId: replaced ? 'turn' : undefined });
    await until(() => clock.waits.includes(5000));
    expect(telegram.messages).toEqual([]);
    draft.release(undefined);
    await sent;
    expect([telegram.drafts.length, telegram.messages.length]).toEqual([1, 1]);
  });

  it('obeys retry_after', async () => {
    const { telegram, live, run, hold } = await turn(PRIVATE);
    hold('sendMessageDraft').release([429, 'Too Many Requests: retry after 5', { retry_after: 5 }]);
    live.text('Hel');
    await run(5250);
    expect(telegram.drafts).toEqual([]);
    await run(250);
    expect(telegram.drafts).toHaveLength(1);
  });
});

describe('in a group', () => {
  async function previewing() {
    const world = await turn(GROUP);
    world.live.text('So far');
    await world.run(500);
    expect(world.texts()).toEqual(['So far']);
    return world;
  }

  it('writes the first part into the live message and sends the rest after it', async () => {
    const { telegram, answer } = await previewing();
    await answer(`${'a'.repeat(4000)}\n\n${'b'.repeat(4000)}`);
    expect(telegram.messages).toMatchObject([{ text: 'a'.repeat(4000), edits: 1 }, { text: 'b'.repeat(4000) }]);
  });

  it('sends nothing more when the live message already holds the answer', async () => {
    const { answer, texts } = await previewing();
    await answer('So far');
    expect(texts()).toEqual(['So far']);
  });

  it('sends the answer anew when the edit is refused', async () => {
    const { telegram, answer, hold, texts } = await previewing();
    hold('editMessageText').release([400, "Bad Request: message can't be edited"]);
    await answer('Answer');
    await until(() => telegram.messages.length === 1);
    expect(texts()).toEqual(['Answer']);
  });

  it('shows the answer once when the edit took effect but its confirmation was lost', async () => {
    const { answer, hold, texts } = await previewing();
    hold('editMessageText').release('drop-after');
    await expect(answer('Answer')).rejects.toThrow();
    await answer('Answer');
    expect(texts()).toEqual(['Answer']);
  });

  it('removes the live message when no answer replaces it', async () => {
    const { telegram, live } = await previewing();
    live.end(false);
    await until(() => telegram.messages.length === 0);
    expect(telegram.refused).toEqual([]);
  });

  it('never lets a stuck edit overwrite the answer', async () => {
    const { telegram, live, tick, answer, hold, pass, texts } = await previewing();
    const edit = hold('editMessageText');
    live.text('So far, and more');
    await tick(1000).then(() => edit.arrived);
    await Promise.all([answer('Answer'), pass(5000)]);
    await until(() => telegram.messages.length === 1);
    edit.release(undefined);
    await until(() => telegram.refused.length);
    expect(texts()).toEqual(['Answer']);
  });

  it('removes a live message that arrives after the answer', async () => {
    const { telegram, live, tick, answer, hold, pass, texts } = await turn(GROUP);
    const first = hold('sendMessage');
    live.text('So far');
    await tick(500).then(() => first.arrived);
    await Promise.all([answer('Answer'), pass(5000)]);
    first.release(undefined);
    await until(() => telegram.callsTo('deleteMessage').length && telegram.messages.length === 1);
    expect(texts()).toEqual(['Answer']);
  });

  it('does not edit by the old id in a chat that has moved', async () => {
    const { telegram, post } = await previewing();
    await post({ ...GROUP, chatId: '-1005' }, { text: 'Answer', turnId: 'turn' });
    expect(telegram.callsTo('editMessageText')).toEqual([]);
    expect(telegram.matching('Answer', -1005)).toHaveLength(1);
  });
});

it.each([PRIVATE, GROUP])("keeps to Telegram's rates through a long stream in chat $chatId", async (to) => {
  const { telegram, live, run, answer, texts } = await turn(to, { max_sends_per_second: 30 });
  for (let step = 1; step <= 124; step++) {
    live.text('a few more words, and then some more '.repeat(step));
    await run(500);
  }
  await answer('Done');
  expect(telegram.drafts.length + telegram.messages[0].edits).toBeGreaterThan(15);
  expect([telegram.refused, texts()]).toEqual([[], ['Done']]);
});
