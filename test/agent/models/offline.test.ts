import { expect, test } from 'vitest';
import { summarise } from '../../../src/agent/history/compact.ts';
import { STOP_MARK, SUPERSEDED } from '../../../src/agent/turn.ts';
import { createGatewayFeature } from '../../../src/gateway/feature.ts';
import type { Message } from '../../../src/schema/formats/message.ts';
import { makeHome, OWNER } from '../../support/home.ts';
import { calling, connect, result, user } from './harness.ts';

const NAMES = ['host_execute', 'read_skill', 'remember', 'ls', 'read_file', 'schedule_task', 'search_history'];
const said = (text: string) => user(`[2026-06-01 00:00 UTC] [Ann]: ${text}`);

async function offline(messages: Message[], names = NAMES, system = '') {
  const { models, options, shown, usage } = connect({});
  const tools = names.map((name) => ({ name, description: '', parameters: {} }));
  return { ...(await models.get().generate({ system, messages, tools }, options)), shown, usage };
}

test.each([
  ['Run git status', 'host_execute', { bridge: 'host', command: 'git status' }],
  ['list skills', 'read_skill', {}],
  ['read skill weather', 'read_skill', { name: 'weather' }],
  ['remember that I like [tea]: green', 'remember', { fact: 'I like [tea]: green' }],
  ['list files', 'ls', {}],
  ['read notes/a b.md', 'read_file', { file_path: 'notes/a b.md' }],
  ['search history tea', 'search_history', { query: 'tea' }],
  [
    'remind me in 5 minutes to stretch',
    'schedule_task',
    { prompt: 'stretch', schedule_type: 'once', schedule_value: '2026-06-01T00:05:00.000Z', verbatim: true },
  ],
])('"%s" calls %s', async (text, name, args) => {
  expect((await offline([said(text)])).toolCalls).toEqual([{ id: expect.any(String), name, args }]);
});

test('a command goes to a bridge that is on offer', async () => {
  const home = makeHome({ gateway: { enabled: true, bridges: { basics: { allowed_commands: ['date'] } } } });
  const prompt = createGatewayFeature(home.runtime(), { sandboxEnv: () => ({}) }).prompt(OWNER);
  const { toolCalls } = await offline([said('run date')], NAMES, prompt);
  expect(toolCalls?.[0].args.bridge).toBe('basics');
});

test('otherwise it says what it is, lists only what works, streams, and counts no tokens', async () => {
  const { text, toolCalls, shown, usage } = await offline([said('run date')], ['ls']);
  expect(toolCalls).toBeUndefined();
  expect(text).toMatch(/not a language model.*conure init.*Try:\n- list files$/s);
  expect(shown.length).toBeGreaterThan(1);
  expect(shown.at(-1)).toBe(text);
  expect(usage).toEqual([]);
});

test("it shows a tool's result", async () => {
  expect((await offline([said('list files'), calling('a'), result('a', 'x.md\n')])).text).toBe(
    '`ls` gave:\n```\nx.md\n```',
  );
});

test('the result of a stopped or cancelled call is not shown under the next answer', async () => {
  const stopped = [said(`list files${STOP_MARK}`), calling('a'), result('a', 'The user stopped this call.')];
  const { text } = await offline([...stopped, said('list files'), calling('b'), result('b', 'x.md')]);
  expect(text).toBe('`ls` gave:\n```\nx.md\n```');
  const cancelled = [said('run ps'), calling('a'), result('a', SUPERSEDED), said('hello')];
  expect((await offline(cancelled)).text).not.toContain(SUPERSEDED);
  expect((await offline([...stopped, said('hello')])).text).not.toContain('stopped');
});

test('asked for a summary, it keeps what was said, from one summary to the next', async () => {
  const { models, options } = connect({});
  const previous = await summarise({ messages: [said('tea')], model: models.get(), options });
  expect(await summarise({ previous, messages: [said('cake')], model: models.get(), options })).toMatch(/tea\n.*cake$/);
});
