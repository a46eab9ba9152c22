import fc from 'fast-check';
import { expect, test } from 'vitest';
import type { Draft } from '../../../src/agent/models/client.ts';
import { cleanReply, visibleSoFar } from '../../../src/agent/models/reply.ts';
import { fakeModel, inOrder } from '../../support/model.ts';
import { calling, connect, result, TOOLS, user } from './harness.ts';

const request = { system: '', tools: TOOLS, messages: [user('hi'), calling('old'), result('old')] };
const clean = (draft: Partial<Draft>) => cleanReply({ text: '', calls: [], finish: 'stop', ...draft }, request);
const whileStreaming = (text: string) => Array.from(text, (_, index) => visibleSoFar(text.slice(0, index + 1)));

test.each([
  '<think>secret</think>\n\nAnswer.',
  '<THINKING>secret ``` secret</THINKING>Answer.',
  'Answer.<reasoning>secret</reasoning>',
  'Answer.\n<think>secret, never closed',
  '[THINK]secret[/THINK]Answer.',
  '<think>secret</think></think>Answer.',
  '<|channel|>analysis<|message|>secret<|end|><|start|>assistant<|channel|>final<|message|>Answer.<|return|>',
])('reasoning is never shown, whole or while it streams: %j', (text) => {
  expect(clean({ text })?.text).toBe('Answer.');
  expect(whileStreaming(text).filter((shown) => !'Answer.'.startsWith(shown))).toEqual([]);
});

test('all before a lone closing tag is reasoning', () => {
  expect(clean({ text: 'secret\n</think>\nAnswer.' })?.text).toBe('Answer.');
});

test('reasoning with no opening tag is held back, by the name of the model or once it was seen', async () => {
  const reply = { text: ['secret', '</think>', 'Answer.'] };
  const model = await fakeModel(inOrder(reply, reply, reply, { text: 'secret', finish: 'length' }));
  const known = connect(model.provider({ model: 'QwQ-32B' }));
  await known.ask();
  expect(known.shown).toEqual(['Answer.']);

  const { ask, failure, shown } = connect(model.provider());
  await ask();
  shown.length = 0;
  await ask();
  expect((await failure()).kind).toBe('empty');
  expect(shown).toEqual(['Answer.']);
});

test.each([
  'Models write `<think>` and `</think>` around it.',
  'Like so:\n```\n<think>x</think>\n<tool_call>{"name":"ls"}</tool_call>\n```',
  'The <think> tag is special.',
  'Send {"name": "ls", "arguments": {}} to call it.',
  '{"name": "Ada", "arguments": {}}',
  '[1] a < b',
])('an answer that only shows such things stays whole: %j', (text) => {
  expect(clean({ text })).toEqual({ role: 'assistant', text });
});

test.each([
  '<tool_call>\n{"name": "read_file", "arguments": {"file_path": "7", "limit": 2}}\n</tool_call>',
  '<tool_call><function=read_file>\n<parameter=file_path>\n7\n</parameter>\n<parameter=limit>2</parameter></function></tool_call>',
  '<function=read_file>{"file_path": "7", "limit": 2}</function>',
  '[TOOL_CALLS][{"name": "read_file", "arguments": {"file_path": "7", "limit": 2}}]',
  '[TOOL_CALLS]read_file[ARGS]{"file_path": "7", "limit": 2}',
  '<|python_tag|>{"name": "read_file", "parameters": {"file_path": "7", "limit": 2}}',
  '```json\n{"name": "read_file", "arguments": "{\\"file_path\\": \\"7\\", \\"limit\\": 2}"}\n```',
  '<think>hm</think>{"type": "function", "function": {"name": "read_file", "arguments": {"file_path": "7", "limit": 2}}}',
])('a call written as text is made, not shown: %j', (text) => {
  expect(clean({ text })).toMatchObject({
    text: '',
    toolCalls: [{ name: 'read_file', args: { file_path: '7', limit: 2 } }],
  });
  expect(whileStreaming(text).join('')).toBe('');
});

test('a call inside reasoning is not made', () => {
  expect(clean({ text: '<think><tool_call>{"name":"ls"}</tool_call></think>No.' })).toEqual({
    role: 'assistant',
    text: 'No.',
  });
});

test.each<[Partial<Draft>, string]>([
  [{ calls: [{ name: 'ls', args: '{"a": ' }] }, 'not a JSON object: {"a": '],
  [{ calls: [{ name: 'ls', args: '[1]' }] }, 'not a JSON object'],
  [{ calls: [{ name: 'ls', args: '' }], finish: 'length' }, 'cut off'],
  [{ text: '<tool_call>{"name": "ls", "arguments": {oops}}</tool_call>' }, 'not a JSON object'],
])('broken arguments are flagged, never guessed: %j', (draft, why) => {
  expect(clean(draft)?.toolCalls).toEqual([
    { id: expect.any(String), name: 'ls', args: {}, malformed: expect.stringContaining(why) },
  ]);
});

test('missing, repeated and unfit ids are replaced', () => {
  const calls = ['a', 'a', undefined, 'old', 'functions.ls:0'].map((id) => ({ id, name: 'functions.ls', args: '' }));
  const toolCalls = clean({ calls })?.toolCalls ?? [];
  expect(new Set([...toolCalls.map(({ id }) => id), 'old']).size).toBe(6);
  for (const call of toolCalls) expect(call).toEqual({ id: expect.stringMatching(/^\w{1,40}$/), name: 'ls', args: {} });
});

test('calls that all have index 0, in a stream with no finish reason, are kept apart', async () => {
  const chunk = (file_path: string) => {
    const call = { index: 0, function: { name: 'read_file', arguments: JSON.stringify({ file_path }) } };
    return `data: ${JSON.stringify({ choices: [{ delta: { tool_calls: [call] } }] })}\n\n`;
  };
  const model = await fakeModel(() => ({ body: `${chunk('a')}${chunk('b')}data: [DONE]\n\n` }));
  const { toolCalls } = await connect(model.provider()).ask();
  expect(toolCalls?.map(({ args }) => args.file_path)).toEqual(['a', 'b']);
});

test('whatever a model writes gives a well-formed message or none, and never its closed reasoning', () => {
  const piece = fc.constantFrom(
    '<think>',
    '</think>',
    '<tool_call>',
    '</tool_call>',
    '{"name":"ls"}',
    '<function=',
    '\n',
    'a',
    '\ud83d',
    '[',
  );
  fc.assert(
    fc.property(fc.array(piece), fc.array(piece), (before, after) => {
      const message = clean({ text: `${before.join('')}<think>secret</think>${after.join('')}` });
      expect(message?.text ?? '').not.toContain('secret');
      if (message) expect(message.text.isWellFormed() && Boolean(message.text || message.toolCalls?.length)).toBe(true);
    }),
    { seed: 7, numRuns: 1000 },
  );
});
