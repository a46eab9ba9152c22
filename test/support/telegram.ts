import { onTestFinished } from 'vitest';
import { startTelegram, type TelegramOptions } from './telegram-server.ts';

export { BOT, TOKEN } from './telegram-rules.ts';
export type { FakeTelegram, Fault, SentMessage } from './telegram-server.ts';

/** A strict stand-in for the Bot API that closes when the test ends. Outside a test, use `startTelegram`. */
export async function fakeTelegram(options?: TelegramOptions) {
  const telegram = await startTelegram(options);
  onTestFinished(telegram.close);
  return telegram;
}
