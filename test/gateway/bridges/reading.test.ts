import { truncateSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { toSteps } from '../../../src/gateway/bridges/claude-code/commands.ts';
import { Output } from '../../../src/gateway/bridges/claude-code/output.ts';
import { asOperand } from '../../../src/gateway/bridges/claude-code/program.ts';
import { findCwd, listProjects, readOpening } from '../../../src/gateway/bridges/claude-code/projects.ts';
import { makeHome } from '../../support/home.ts';

const jsonLines = (...records: unknown[]) => records.map((record) => `${JSON.stringify(record)}\n`).join('');
const said = (text: string, more = {}) => ({
  type: 'assistant',
  message: { content: [{ type: 'text', text }] },
  ...more,
});

function read(...chunks: string[]) {
  const output = new Output({ text() {}, tool() {} });
  for (const chunk of chunks) output.add(chunk);
  return output.toAnswer();
}

test('huge and torn transcripts are read only for their opening', async () => {
  const home = makeHome();
  const user = (content: unknown, more = {}) => ({ type: 'user', cwd: '/srv/shop', message: { content }, ...more });
  const opening = jsonLines(
    user('Caveat', { isMeta: true }),
    user('<command-name>/clear</command-name>'),
    user([{ type: 'text', text: 'Fix\nthe cart' }]),
  );
  const huge = home.write('projects/shop/huge.jsonl', `\uFEFF{"type":"summ\n${opening}`.replaceAll('\n', '\r\n'));
  truncateSync(huge, 3e9);
  truncateSync(home.write('projects/shop/torn.jsonl', '{"type":"user","cwd":"/sr'), 3e9);
  for (const name of ['agent-1.jsonl', '--flag.jsonl', 'notes.txt']) home.write(`projects/shop/${name}`, opening);
  home.write('projects/.DS_Store', 'x');

  const [project, ...others] = await listProjects(`${home.dir}/projects`);
  expect(others).toEqual([]);
  const openings = await Promise.all(project.conversations.map(async (each) => [each.id, await readOpening(each)]));
  expect(Object.fromEntries(openings)).toEqual({ huge: { cwd: '/srv/shop', preview: 'Fix the cart' }, torn: {} });
  expect(await findCwd(project)).toBe('/srv/shop');
});

test('output reads the same however it is cut, without the words of subagents', () => {
  const stream = `\x1b[?25h${jsonLines(said('One'), said('Aside', { parent_tool_use_id: 't' }), said('Two 🦜'))}`;
  fc.assert(
    fc.property(fc.nat(stream.length), (cut) => {
      expect(read(stream.slice(0, cut), stream.slice(cut)).answer).toBe('One\n\nTwo 🦜');
    }),
    { seed: 1 },
  );
  expect(read(jsonLines({ type: 'result', result: 'Alone' })).answer).toBe('Alone');
});

test('an event of any shape harms no later one', () => {
  const type = fc.constantFrom('assistant', 'user', 'result', 'stream_event', 'system');
  const odd = fc.jsonValue({ maxDepth: 2 });
  fc.assert(
    fc.property(fc.record({ type, message: odd, content: odd, event: odd, permission_denials: odd }), (event) => {
      expect(read(jsonLines(event, said('Still here'))).answer).toMatch(/Still here$/);
    }),
    { seed: 1 },
  );
});

test('a long run keeps the end of its answer and its last steps', () => {
  const call = (id: number) => ({ type: 'assistant', content: [{ type: 'tool_use', id, name: `Tool${id}` }] });
  const calls = Array.from({ length: 40 }, (_, id) => call(id));
  const { answer, details } = read(jsonLines(...calls, said('x'.repeat(200_000)), said('The end')));
  expect(answer).toMatch(/^\(The start is left out.\) …x{99000,100000}\n\nThe end$/);
  expect(details).toMatch(/^10 earlier steps left out.\n```\nTool10 /);
});

test('no text becomes a flag or a lone word', () => {
  fc.assert(
    fc.property(fc.string({ unit: fc.constantFrom(...'-a\0 \n/=') }), (text) => {
      const [dashes, word] = asOperand(text);
      expect(dashes).toBe('--');
      expect(word).not.toMatch(/^-|^[\w-]*$/);
      expect(word.trim()).toBe(text.replaceAll('\0', '').trim());
    }),
    { seed: 1 },
  );
});

test('a pasted mail or forwarded text is no command', () => {
  const messages = ['cc: ann@example.com', '(Forwarded from Ann)\ncc:clear'];
  expect(toSteps(messages)).toEqual([{ kind: 'prompt', text: messages.join('\n') }]);
});
