import { randomBytes } from 'node:crypto';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { expect, test } from 'vitest';
import { makeWorld, obedient } from '../../support/world.ts';
import { folderSize, toolOf } from './support.ts';

const rounds = import.meta.env.MODE === 'soak' ? 500 : 50;

test(`memory and sockets level off over ${rounds} rounds of a message, a 1 MB result and /new`, {
  timeout: 60_000 + rounds * 1000,
}, async () => {
  setFlagsFromString('--expose-gc');
  const collect = runInNewContext('gc');
  const world = await makeWorld({}, (request) => (request.last.role === 'tool' ? 'ok' : obedient(request)));
  const { logs } = await world.embed({ tools: [toolOf('big', () => randomBytes(500_000).toString('hex'))] });
  async function after(count: number) {
    for (let round = 0; round < count; round++) {
      expect((await world.ask('call big')).text).toBe('ok');
      await world.ask('/new');
    }
    for (const kept of [world.model.requests, world.tg.calls, world.tg.messages, logs]) kept.length = 0;
    // The first collection only queues the freeing of what lies outside the heap.
    for (const _ of [1, 2]) await new Promise((resolve) => setImmediate(resolve, collect()));
    const { heapUsed, external } = process.memoryUsage();
    const sockets = process.getActiveResourcesInfo().filter((kind) => kind.startsWith('TCP')).length;
    return { megabytes: (heapUsed + external) / 1e6, sockets };
  }
  const warm = await after(10);
  const end = await after(rounds - 10);
  expect(end.megabytes - warm.megabytes).toBeLessThan(12);
  expect(end.sockets - warm.sockets).toBeLessThan(8);
});

test('the data folder grows in step with the chat: 400 turns take about twice what 200 do', {
  timeout: 180_000,
}, async () => {
  const world = await makeWorld({ provider: { context_window: 16_000 } }, () => 'ok');
  async function sizeAfter200Turns() {
    const { app } = await world.embed();
    for (let turn = 0; turn < 200; turn++) await world.ask(randomBytes(1000).toString('hex'));
    await app.stop();
    return folderSize(world.home.data);
  }
  const half = await sizeAfter200Turns();
  expect(await sizeAfter200Turns()).toBeLessThan(half * 2.2);
});
