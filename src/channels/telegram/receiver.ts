import type { CallbackQuery, Update, UserFromGetMe } from 'grammy/types';
import type { Runtime } from '../../runtime.ts';
import { messageOf, UserError } from '../../util/errors.ts';
import { shorten } from '../../util/text.ts';
import type { ChannelHost, IncomingEvent } from '../channel.ts';
import { type Connection, cancelledBy, identify, type TelegramSettings } from './api.ts';
import { maxFileBytes } from './download.ts';
import { Health } from './health.ts';
import { createReader } from './incoming.ts';
import { poll } from './polling.ts';
import type { Webhook } from './webhook.ts';

/** Learns who the bot is, then brings its updates to the host, by polling or by webhook, until it is stopped. */
export class Receiver {
  bot: UserFromGetMe | undefined;
  private read: ReturnType<typeof createReader> | undefined;
  private webhook: Webhook | undefined;
  private running: Promise<void> | undefined;
  private readonly health: Health;
  private readonly settings: TelegramSettings;
  private readonly stopping = new AbortController();

  constructor(
    private readonly runtime: Runtime,
    private readonly connection: Connection,
    readonly host: ChannelHost,
  ) {
    this.health = new Health(runtime);
    this.settings = runtime.config.channels.telegram;
  }

  async start(): Promise<void> {
    const { webhook } = this.settings;
    const { signal } = this.stopping;
    if (webhook) {
      const { listen } = await import('./webhook.ts');
      this.webhook = await listen(this.connection.api, webhook, (updates) => this.receive(updates), this.runtime.log);
    }
    try {
      await this.introduce();
      this.running = this.run();
    } catch (error) {
      if (error instanceof UserError) {
        this.webhook?.close();
        throw error;
      }
      if (signal.aborted) return;
      this.host.announce(`Telegram: cannot be reached yet (${messageOf(error)}); still trying.`);
      this.running = this.health
        .failed(error, signal)
        .then(() => this.health.persist(() => this.introduce(), signal))
        .then(() => this.run());
    }
  }

  async stop(): Promise<void> {
    this.stopping.abort();
    this.webhook?.close();
    await this.running;
  }

  status(): string[] {
    return [this.headline(), ...this.health.describe()];
  }

  private headline(): string {
    if (!this.bot) return 'Telegram: not connected yet';
    return `Telegram: @${this.bot.username}, ${this.webhook ? 'by webhook' : 'polling'}`;
  }

  private async introduce(): Promise<void> {
    const bot = await identify(this.connection.api, this.stopping.signal);
    this.read ??= createReader({
      bot,
      maxFileBytes: maxFileBytes(this.connection),
      acknowledge: (query, notice, settled) => this.acknowledge(query, notice, settled),
    });
    await this.webhook?.register(this.stopping.signal);
    this.bot = bot;
    this.host.announce(this.headline());
    if (bot.can_join_groups && !bot.can_read_all_group_messages) {
      this.host.announce(
        `Telegram: privacy mode hides "${this.settings.trigger}" in groups. To use it there, make the bot an admin, or turn off /setprivacy in @BotFather and add the bot again.`,
      );
    }
  }

  private async run(): Promise<void> {
    const { api, botId } = this.connection;
    const { signal } = this.stopping;
    if (signal.aborted) return;
    const work = (held: AbortSignal): Promise<void> =>
      poll(api, (updates) => this.receive(updates), this.health, AbortSignal.any([held, signal]));
    const pollWhileHeld = async (): Promise<void> => {
      while (!signal.aborted) {
        await this.host
          .exclusively(`telegram:${botId}`, signal, work)
          .catch((error) => this.health.failed(error, signal));
      }
    };
    await Promise.all([this.webhook ? undefined : pollWhileHeld(), this.registerMenu()]);
  }

  private async receive(updates: readonly Update[]): Promise<void> {
    const { read } = this;
    if (!read) throw new Error('the bot has not reached Telegram yet');
    const events = updates.flatMap((update): IncomingEvent | [] => {
      try {
        return read(update) ?? [];
      } catch (error) {
        // Left unconfirmed, it would come again for ever and hold up all that follow.
        this.runtime.log.warn('Skipped an update that cannot be read', {
          id: update.update_id,
          cause: messageOf(error),
        });
        return [];
      }
    });
    if (events.length === 0) return;
    await this.host.receive(events).catch((error: unknown) => {
      throw new Error(`messages cannot be stored: ${messageOf(error)}`);
    });
  }

  private async acknowledge({ id, message }: CallbackQuery, notice: string, settled: boolean): Promise<void> {
    const { api } = this.connection;
    await Promise.all([
      this.optional('answer a button', api.answerCallbackQuery(id, { text: shorten(notice, 200).toWellFormed() })),
      settled &&
        message &&
        this.optional('remove buttons', api.editMessageReplyMarkup(message.chat.id, message.message_id)),
    ]);
  }

  private async registerMenu(): Promise<void> {
    const commands = this.host.commands
      .filter(({ name }) => /^[a-z0-9_]{1,32}$/.test(name))
      .slice(0, 100)
      .map(({ name, description }) => ({ command: name, description: shorten(description || name, 256) }));
    await this.optional(
      'set the command menu',
      this.connection.api.setMyCommands(commands, {}, cancelledBy(this.stopping.signal)),
    );
  }

  private async optional(purpose: string, call: Promise<unknown>): Promise<void> {
    await call.catch((error: unknown) => {
      if (!this.stopping.signal.aborted) this.runtime.log.info(`Could not ${purpose}`, { cause: messageOf(error) });
    });
  }
}
