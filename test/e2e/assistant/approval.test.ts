import { expect, test } from 'vitest';
import { defineTool } from '../../../src/agent/tools/tool.ts';
import type { Channel, ChannelHost } from '../../../src/channels/channel.ts';
import { until } from '../../support/wait.ts';
import { makeWorld } from '../../support/world.ts';

test("a turn that is woken from inside another's step asks for approval without failing first", async () => {
  const sent: string[] = [];
  let host: ChannelHost;
  const channel: Channel = {
    name: 'plain',
    access: { owners: ['1'], unknownUsers: 'ignore' },
    start: async (given) => {
      host = given;
    },
    stop: async () => {},
    send: async (_to, { text }) => void sent.push(text),
  };
  const sender = { id: '1', name: 'Owner' };
  const say = (chatId: string, text: string) =>
    host.receive([{ kind: 'message', channel: 'plain', id: chatId, chatId, isPrivate: true, sender, text }]);
  const tool = { description: 'For the test.', args: {}, run: async () => 'done' };
  const tools = [
    defineTool({ ...tool, name: 'wake', run: () => say('second', 'call gated').then(tool.run) }),
    defineTool({ ...tool, name: 'gated', review: async () => ({ subject: 'it', reason: 'gated' }) }),
  ];
  const { logs } = await (await makeWorld()).embed({ channels: [channel], telegram: false, tools });

  await say('first', 'call wake');
  await until(() => sent.some((text) => text.includes('your approval')));
  expect(logs.filter((line) => line.includes('"level":"error"'))).toEqual([]);
});
