import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { type AppOptions, createApp } from '../../src/app.ts';
import { makeHome } from './home.ts';
import { type Answer, fakeModel, type SeenRequest } from './model.ts';
import { fakeTelegram } from './telegram.ts';
import { until } from './wait.ts';

/** A user's message without the time and name before it. */
export const wordsOf = (text: string) => text.replace(/^\[.*?\] \[.*?\]: /gm, '');

/** Answers "re: " and what the user last wrote, or "result: " and the last tool result. */
export const echo = ({ last }: SeenRequest) =>
  last.role === 'tool' ? `result: ${last.text}` : `re: ${wordsOf(last.text)}`;

/** Like `echo`, but a last line `call NAME {json}` makes that call. */
export const obedient: Answer = (request) => {
  const [, name, args] =
    (request.last.role === 'user' && /(?:^|\n)call (\S+) ?(.*)$/.exec(wordsOf(request.last.text))) || [];
  return name ? { calls: [{ name, args: JSON.parse(args || '{}') }] } : echo(request);
};

interface Sections {
  provider?: object;
  /** Merged into `channels.telegram`. */
  telegram?: object;
  [section: string]: unknown;
}

/** An installation with its own Telegram and model. User 42 is the owner. */
export async function makeWorld(sections: Sections = {}, answer: Answer = obedient, variables = {}) {
  const [tg, model] = await Promise.all([fakeTelegram(), fakeModel(answer)]);
  const home = makeHome({}, variables);
  const configure = ({ provider, telegram, ...rest }: Sections) =>
    home.configure({
      provider: model.provider({ ...provider }),
      channels: { telegram: { ...tg.settings, ...telegram } },
      ...rest,
    });
  configure(sections);

  /** Starts the built command, and waits until it polls. */
  async function start() {
    const polls = tg.callsTo('getUpdates').length;
    const bot = home.start(['start']);
    await until(() => {
      if (bot.child.exitCode !== null) throw new Error(`Conure ended: ${bot.output.stderr}`);
      return tg.callsTo('getUpdates').length > polls;
    }, 'the first poll');
    return bot;
  }

  /** Starts the same app in this process, which is quicker and can take a clock or tools of the test's. */
  async function embed(options: Partial<AppOptions> = {}) {
    const { logs, log, ...config } = home.runtime();
    const announced: string[] = [];
    const app = await createApp({ config, log, announce: (line) => announced.push(line), ...options });
    onTestFinished(() => app.stop());
    await app.start();
    return { app, logs, announced };
  }

  /** Writes to the bot, and gives its next message in that chat. */
  async function ask(text: string, where: Parameters<typeof tg.say>[1] = {}) {
    const chat = where.chat ?? where.user ?? 42;
    const before = tg.matching('', chat).length;
    tg.say(text, where);
    return until(() => tg.matching('', chat)[before], `an answer to "${text.slice(0, 60)}"`);
  }

  const sessionLog = (threadId: string) =>
    readFileSync(join(home.data, 'sessions', `${threadId}.jsonl`), 'utf8')
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));

  return { tg, model, home, configure, start, embed, ask, sessionLog };
}
