import type { App } from './app.ts';
import { chatKey, conversationKey } from './channels/address.ts';
import { type Address, type Channel, type ChannelHost, DeliveryError } from './channels/channel.ts';
import type { Feature } from './feature.ts';
import type { Access } from './router/access.ts';
import { listedCommands } from './router/commands.ts';
import type { Pairing } from './router/pairing.ts';
import type { Post } from './router/post.ts';
import type { Router } from './router/router.ts';
import type { TurnRunner } from './router/runner.ts';
import type { SessionLog } from './router/session-log.ts';
import type { Runtime } from './runtime.ts';
import type { Workers } from './store/database.ts';
import type { Store } from './store/store.ts';
import { endsWithin } from './util/abort.ts';
import { SECOND, systemClock } from './util/clock.ts';
import { messageOf } from './util/errors.ts';

interface Parts {
  runtime: Runtime;
  store: Store;
  channels: ReadonlyMap<string, Channel>;
  features: readonly Feature[];
  access: Access;
  pairing: Pairing;
  post: Post;
  sessionLog: SessionLog;
  router: Router;
  runner: TurnRunner;
  announce(line: string): void;
  describe(): string[];
}

const CHATS_SENT_TO_AT_ONCE = 256;
const POLL_MS = 10;
/** How long each step of a shutdown may take, other than the wait for running turns. */
const STEP_LIMIT_MS = 3 * SECOND;

/** Starts the parts in order, and stops them in order. */
export function manage(parts: Parts): App {
  const { runtime, store, channels, features, post, runner, announce } = parts;
  const { config, log } = runtime;
  let turns: Workers | undefined;
  let deliveries: Workers | undefined;
  let starting: Promise<void> | undefined;
  let stopping: Promise<void> | undefined;
  let reportStopped = (): void => {};
  const stopped = new Promise<void>((resolve) => {
    reportStopped = resolve;
  });

  async function settled(address: Address): Promise<void> {
    while (!stopping) {
      const { length, waiting } = await store.inbox.queue(conversationKey(address));
      if ((length === 0 || waiting) && !stopping && !(await store.outbox.first(chatKey(address)))) return;
      await systemClock.sleep(POLL_MS);
    }
  }

  const hostFor = (channel: Channel): ChannelHost => ({
    receive: (events) => parts.router.receive(channel, events),
    settled,
    async readFile(id) {
      const bytes = await store.db.files.get(id);
      if (!bytes) throw new DeliveryError('The stored file is gone.', { kind: 'drop' });
      return bytes;
    },
    exclusively: (name, stop, work) => store.db.exclusively(name, stop, work),
    announce,
    quit: () => void app.stop(),
    commands: listedCommands(features),
  });

  async function start(): Promise<void> {
    await store.threads.raiseCounters(parts.sessionLog.knownThreads());
    for (const line of parts.describe()) announce(line);
    for (const channel of channels.values()) {
      await channel.start(hostFor(channel));
      if ((await parts.access.ownersChats(channel.name)).length === 0) await parts.pairing.offer(channel);
    }
    // A stop that gave up waiting for a slow channel would not know of workers made now.
    if (stopping) return;
    const served = [...channels.keys()];
    deliveries = await store.db.work('delivery', CHATS_SENT_TO_AT_ONCE, post.deliver.bind(post), served);
    turns = await store.db.work('turn', config.agent.max_concurrent_turns, runner.work.bind(runner), served);
    await store.resume();
    for (const feature of features) await feature.start?.();
  }

  /** A step that fails or hangs must not keep the later ones from running. */
  function step(work: Promise<unknown> | undefined, limitMs = STEP_LIMIT_MS): Promise<boolean> {
    const logged = Promise.resolve(work).catch((error: unknown) =>
      log.warn('A step of the shutdown failed', { cause: messageOf(error) }),
    );
    return endsWithin(logged, limitMs);
  }

  async function sendLastReplies(): Promise<void> {
    const deadline = Date.now() + STEP_LIMIT_MS;
    while (Date.now() < deadline && (await store.outbox.hasDue([...channels.keys()]))) await systemClock.sleep(POLL_MS);
  }

  async function stop(): Promise<void> {
    await step(starting?.catch(() => {}));
    await step(Promise.all([...channels.values()].map((channel) => channel.stop())));
    const finishing = turns?.stop();
    if (!(await step(finishing, config.agent.shutdown_timeout * SECOND))) {
      log.warn('Turns that are still running will go on at the next start');
      runner.interrupt();
      await step(finishing);
    }
    if (deliveries) await step(sendLastReplies());
    await step(deliveries?.stop());
    await Promise.all(features.map((feature) => step(feature.close?.(), 2 * STEP_LIMIT_MS)));
    await step(store.close());
    reportStopped();
  }

  const app: App = {
    async start() {
      starting ??= start();
      await starting.catch(async (error: unknown) => {
        await app.stop();
        throw error;
      });
    },
    stop() {
      stopping ??= stop();
      return stopping;
    },
    get running() {
      return turns !== undefined && !stopping;
    },
    stopped,
  };
  return app;
}
