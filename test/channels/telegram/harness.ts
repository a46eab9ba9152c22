import { onTestFinished } from 'vitest';
import type {
  Address,
  ChannelHost,
  IncomingEvent,
  IncomingMessage,
  OutgoingMessage,
} from '../../../src/channels/channel.ts';
import { createTelegramChannel } from '../../../src/channels/telegram/index.ts';
import { ManualClock } from '../../support/clock.ts';
import { makeHome } from '../../support/home.ts';
import { fakeTelegram } from '../../support/telegram.ts';
import { until } from '../../support/wait.ts';

export const PRIVATE: Address = { channel: 'telegram', chatId: '42' };
export const GROUP: Address = { channel: 'telegram', chatId: '-100' };

/** The channel, not yet started, between the stand-in and a host that records. Its clock moves only when told to. */
export async function prepare(settings: object = {}, { privacyMode = false } = {}) {
  const clock = new ManualClock();
  const isPaced = 'max_sends_per_second' in settings;
  const telegram = await fakeTelegram({ privacyMode, floodClock: isPaced ? clock : undefined });
  const runtime = makeHome({ channels: { telegram: { ...telegram.settings, ...settings } } }).runtime(clock);
  const channel = createTelegramChannel(runtime);
  const [events, announced, stored] = [[] as IncomingEvent[], [] as string[], new Map<string, Uint8Array>()];
  const host: ChannelHost = {
    receive: async (batch) => void events.push(...batch),
    settled: async () => {},
    readFile: async (id) => stored.get(id) ?? Promise.reject(Object.assign(new Error('gone'), { code: 'ENOENT' })),
    exclusively: (_name, stop, work) => work(stop),
    announce: (line) => void announced.push(line),
    quit: () => {},
    commands: [{ name: 'new', description: 'Start afresh' }],
  };
  onTestFinished(() => channel.stop());
  let seen = 0;
  return {
    ...{ telegram, clock, channel, host, events, announced, stored, logs: runtime.logs },
    start: () => channel.start(host),
    /** The next event that the host gets. */
    async next<Event = IncomingMessage>() {
      await until(() => events.length > seen, 'an event');
      return events[seen++] as Event;
    },
    /** Splits and sends, with the parts stored as JSON in between, as the outbox does. */
    async post(to: Address, message: OutgoingMessage) {
      for (const part of (await channel.split?.(message)) ?? [])
        await channel.send(to, JSON.parse(JSON.stringify(part)));
    },
    /** Waits until something sleeps for exactly `ms`, and lets that time pass. */
    async pass(ms: number) {
      await until(() => clock.waits.includes(ms), `a wait of ${ms} ms`);
      clock.advance(ms);
    },
  };
}

export async function started(...options: Parameters<typeof prepare>) {
  const world = await prepare(...options);
  await world.start();
  return world;
}
