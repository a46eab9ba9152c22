import { expect, test } from 'vitest';
import { fakeModel, inOrder } from '../../support/model.ts';
import { connect, result, user } from './harness.ts';

test('streams a tool call, then the answer to its result', async () => {
  const model = await fakeModel(inOrder({ calls: [{ name: 'read_file', args: { file_path: 'a' } }] }, 'It says hi.'));
  const { ask, usage } = connect(model.provider());
  const reply = await ask();
  expect(reply.toolCalls).toMatchObject([{ name: 'read_file', args: { file_path: 'a' } }]);
  expect((await ask([user('hi'), reply, result(reply.toolCalls?.[0].id ?? '')])).text).toBe('It says hi.');
  expect(usage).toHaveLength(2);
});
