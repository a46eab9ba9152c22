import { basename } from 'node:path';
import { createApp } from '../app.ts';
import type { Channel } from '../channels/channel.ts';
import type { LoadedConfig } from '../config/config.ts';
import { findConfigFile, loadConfig } from '../config/load.ts';
import { createRedactor } from '../util/redact.ts';
import type { CommonOptions } from './options.ts';

async function openTerminal({ env }: LoadedConfig): Promise<Channel> {
  const { TerminalChannel } = await import('../channels/terminal/index.ts');
  // A reader that has had enough, such as `head`, is no failure.
  process.stdout.on('error', () => process.exit(0));
  return new TerminalChannel({
    input: process.stdin,
    output: process.stdout,
    userName: env.USER || env.USERNAME || 'user',
  });
}

function whyNotTelegram({ config, file }: LoadedConfig): string | undefined {
  const { enabled, token } = config.channels.telegram;
  if (!enabled) return `Telegram is off in ${basename(file)}`;
  return token ? undefined : 'There is no Telegram token (set TELEGRAM_BOT_TOKEN in .env)';
}

/** `conure start`, and with `chat` set, `conure chat`. */
export async function start(options: CommonOptions, chat = false): Promise<never> {
  const config = loadConfig(findConfigFile(options.config));
  for (const warning of config.warnings) console.error(warning);
  const reason = chat ? undefined : whyNotTelegram(config);
  if (reason) console.error(`${reason}, so the chat is here in the terminal.`);

  // Node's own report of a crash could quote a secret. Nothing is lost: the next start goes on from the store.
  process.on('uncaughtException', (error) => {
    console.error(createRedactor(config.secrets)(error?.stack ?? String(error)));
    process.exit(1);
  });
  const channels = chat || reason ? [await openTerminal(config)] : [];
  // The port belongs to the server that a chat may run beside.
  const metrics = { ...config.config.metrics, ...(chat && { port: undefined }) };
  const app = await createApp({
    config: { ...config, config: { ...config.config, metrics } },
    channels,
    telegram: !chat,
  });
  // `npm start` passes on a Ctrl-C that the whole process group gets, so a second signal must not cut the stop short.
  for (const signal of ['SIGTERM', 'SIGINT', 'SIGHUP']) process.on(signal, () => void app.stop());
  await app.start();
  await app.stopped;
  await new Promise((flushed) => process.stdout.write('', flushed));
  process.exit(0);
}
