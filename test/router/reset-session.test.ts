import { expect, test } from 'vitest';
import { resetSession } from '../../src/router/handlers.ts';
import { makeHome } from '../support/home.ts';

test('resetSession tells every feature and asks for the reset, even when one of them fails', async () => {
  const runtime = makeHome().runtime();
  const told: string[] = [];
  const features = [
    { threadEnded: () => Promise.reject(new Error('no disk')) },
    {},
    { threadEnded: async (threadId: string) => void told.push(threadId) },
  ];
  expect(await resetSession(runtime, features, 'telegram_42_s1')).toEqual({ reset: true });
  expect(told).toEqual(['telegram_42_s1']);
  expect(runtime.logs.join()).toContain('no disk');
});
