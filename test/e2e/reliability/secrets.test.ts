import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { TOKEN } from '../../support/telegram.ts';
import { gate, until } from '../../support/wait.ts';
import { makeWorld, obedient } from '../../support/world.ts';
import { database, toolOf } from './support.ts';

const FROM_ENV = 'Zq7-dummy-value-from-the-env-file';
const KEY = 'Kx9-dummy-provider-key';

async function worldWithSecrets() {
  const world = await makeWorld({ provider: { api_key: KEY, max_retries: 0 } });
  world.home.write('.env', `SOME_SERVICE_TOKEN=${FROM_ENV}\n`);
  world.home.write('workspace/MEMORY.md', `My token is ${FROM_ENV}.`);
  const all = `${FROM_ENV} ${KEY} ${TOKEN}`;
  const tools = [toolOf('leak', () => all), toolOf('fail', () => Promise.reject(new Error(all)))];
  const { logs, announced } = await world.embed({ tools });
  /** Even the start of a secret must be in nothing that Conure has sent, logged or kept as history. */
  const expectClean = () => {
    const db = database(world);
    const everything = JSON.stringify([
      world.tg.calls,
      world.model.requests.map(({ raw }) => raw),
      logs,
      announced,
      readFileSync(join(world.home.data, 'sessions/telegram_42.jsonl'), 'utf8'),
      db.prepare('SELECT body FROM messages UNION ALL SELECT text FROM results').all(),
    ]);
    for (const secret of [FROM_ENV, KEY, TOKEN]) expect(everything).not.toContain(secret.slice(0, 12));
  };
  return { ...world, all, expectClean };
}

test("secrets are removed from the prompt, messages, answers, tools' results and errors, and a provider's error", async () => {
  const { tg, model, ask, all, expectClean } = await worldWithSecrets();
  const thrice = '[redacted] [redacted] [redacted]';
  expect((await ask(all)).text).toBe(`re: ${thrice}`);
  expect((await ask('call fail')).text).toBe(`result: ${thrice}`);
  tg.press(await ask('call leak'), 'Details');
  await tg.waitFor(`→ ${thrice}`);
  model.answer = () => all;
  expect((await ask('say them')).text).toBe(thrice);
  model.answer = () => ({ status: 400, error: `No good: ${all}` });
  expect((await ask('fail')).text).toContain(thrice);
  expectClean();
});

test('a draft does not show the start of a secret that is still streaming', async () => {
  const { tg, model, expectClean } = await worldWithSecrets();
  model.answer = () => ({ text: `It is ${FROM_ENV.slice(0, -1)}`, cut: 'stall', hold: gate().opened });
  tg.say('say it slowly');
  expect((await until(() => tg.drafts.find(({ text }) => text))).text.trim()).toBe('It is');
  tg.say('/stop');
  await tg.waitFor('Stopped.');
  expectClean();
});

test("a failed download does not show Telegram's file URL", async () => {
  const { tg, model, ask, expectClean } = await worldWithSecrets();
  model.answer = obedient;
  tg.fault = (method) => (method === 'download' ? [404, `No ${tg.url}/file/bot${TOKEN}/x`] : undefined);
  tg.document('notes.txt', 'hello', { caption: 'read this' });
  await tg.waitFor('re: read this');
  await ask('/status');
  expectClean();
});
