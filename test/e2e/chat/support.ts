import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { openStore } from '../../../src/store/store.ts';
import { type ManualClock, passTime } from '../../support/clock.ts';
import { until } from '../../support/wait.ts';
import { makeWorld } from '../../support/world.ts';

export const PNG = Buffer.from(
  'iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAAAAAA6fptVAAAACklEQVR4nGNgAAAAAgABSK+kcQAAAABJRU5ErkJggg==',
  'base64',
);

/** The line that makes the obedient model call a tool. */
export const call = (name: string, args: object = {}) => `call ${name} ${JSON.stringify(args)}`;

/** A world, not yet started, with shorthands. The test fails if a request to the model breaks the provider's rules. */
export async function prepare(...args: Parameters<typeof makeWorld>) {
  const world = await makeWorld(...args);
  const { tg, model } = world;
  onTestFinished(() => expect(model.refused).toEqual([]));

  /** Does something, and gives the bot's next message in that chat. */
  function after(action: () => unknown, chat = 42) {
    const before = tg.matching('', chat).length;
    action();
    return until(() => tg.matching('', chat)[before], `a message in ${chat}`);
  }

  /** Presses a button, and gives the notice that Telegram shows for it. */
  async function press(...what: Parameters<typeof tg.press>) {
    const { id } = tg.press(...what).callback_query;
    const answers = () => tg.callsTo('answerCallbackQuery');
    return (await until(() => answers().find((answer) => answer.callback_query_id === id), 'a notice')).text;
  }

  /** Moves the clock far on. The open poll then looks hung, as would a send, so this waits around both. */
  async function skip(clock: ManualClock, ms: number) {
    await until(() => tg.unconfirmed() === 0 && tg.callsTo('getUpdates').length > 0, 'a poll');
    const store = await openStore(world.home.runtime());
    await until(async () => (await store.backlog('outbox')).length === 0, 'the last send').finally(() => store.close());
    const polls = tg.callsTo('getUpdates').length;
    clock.advance(ms);
    await passTime(clock, 50, () => tg.callsTo('getUpdates').length > polls, 'the next poll');
  }

  return {
    ...world,
    skip,
    after,
    press,
    /** Resolves once the bot has stored or turned down all that was sent. */
    taken: () => until(() => tg.unconfirmed() === 0, 'the updates to be confirmed'),
    texts: (chat = 42) => tg.matching('', chat).map(({ text }) => text),
    lastRequest: () => model.requests.at(-1),
  };
}

/** The same, running in this process. */
export async function running(...args: Parameters<typeof makeWorld>) {
  const world = await prepare(...args);
  return { ...world, ...(await world.embed()) };
}

/** A bridge on which every use of `mark` needs approval. */
export const GATED = {
  enabled: true,
  bridges: { test: { allowed_commands: ['mark'], rules: [{ command: 'mark', action: 'confirm' }] } },
};

export const mark = (words: string) => call('host_execute', { bridge: 'test', command: `mark ${words}` });

/** Makes `mark`, a program that only notes its arguments, and gives a way to read the notes. */
export function installMark(home: Awaited<ReturnType<typeof makeWorld>>['home']) {
  const file = join(home.dir, 'marks');
  home.write('bin/mark', '#!/bin/sh\necho "$*" >> "$HOME/marks"; echo marked\n', 0o755);
  home.env.PATH = `${home.dir}/bin:${process.env.PATH}`;
  return () => (existsSync(file) ? readFileSync(file, 'utf8').trimEnd().split('\n') : []);
}
