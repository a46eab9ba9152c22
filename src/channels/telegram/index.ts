import type { Runtime } from '../../runtime.ts';
import { systemClock } from '../../util/clock.ts';
import { messageOf, UserError } from '../../util/errors.ts';
import type { Channel, ChannelHost } from '../channel.ts';
import { connect, identify, type TelegramSettings } from './api.ts';
import { download } from './download.ts';
import { CHANNEL } from './incoming.ts';
import { Outgoing } from './outgoing.ts';
import { Pacer } from './pacer.ts';
import { Receiver } from './receiver.ts';
import { split } from './split.ts';

export function createTelegramChannel(runtime: Runtime): Channel {
  const { config, clock, log, redact } = runtime;
  const settings = config.channels.telegram;
  const connection = connect(settings, clock);
  const pacer = new Pacer(settings.max_sends_per_second, clock);
  let receiver: Receiver | undefined;
  const outgoing = new Outgoing({ api: connection.api, pacer, clock, log, redact }, async (id) => {
    if (!receiver) throw new Error('The Telegram channel has not started yet.');
    return receiver.host.readFile(id);
  });
  // A username can change hands, so it makes nobody an owner. Counted as one, it would also keep pairing shut.
  const owners = settings.allowed_users.filter((entry) => /^\d+$/.test(entry));
  return {
    name: CHANNEL,
    access: { owners, unknownUsers: settings.unknown_users, trigger: settings.trigger },
    start(host: ChannelHost): Promise<void> {
      for (const entry of settings.allowed_users.filter((entry) => !owners.includes(entry))) {
        host.announce(`Telegram: "${entry}" in allowed_users is passed over, as only a person's numeric id counts.`);
      }
      receiver = new Receiver(runtime, connection, host);
      return receiver.start();
    },
    stop: async () => receiver?.stop(),
    status: () => receiver?.status() ?? [],
    pairingLink: (code) => receiver?.bot && `https://t.me/${receiver.bot.username}?start=${encodeURIComponent(code)}`,
    split,
    send: (to, part) => outgoing.send(to, part),
    live(to, turnId) {
      const live = outgoing.live(to, turnId);
      // Another node may send the answer, and would know nothing of the live message that it is to replace.
      return config.store.url === undefined ? live : { ...live, end: () => live.end(false) };
    },
    download: ({ ref }, signal) => download(connection, ref, clock, signal),
  };
}

/** Asks Telegram whose token this is. Rejects with a UserError: exit code 2 if it is refused, 1 if there is no answer. */
export async function checkTelegramToken(
  settings: Pick<TelegramSettings, 'token' | 'api_root'>,
): Promise<{ username: string; privacyMode: boolean }> {
  try {
    const bot = await identify(connect(settings, systemClock).api);
    return { username: bot.username, privacyMode: !bot.can_read_all_group_messages };
  } catch (error) {
    if (error instanceof UserError) throw error;
    throw new UserError(
      `Telegram cannot be reached (${messageOf(error)}). Check the network and channels.telegram.api_root.`,
    );
  }
}
