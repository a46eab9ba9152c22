import { createAgent } from './agent/agent.ts';
import { createModels } from './agent/models/index.ts';
import { createSkillsFeature } from './agent/skills/index.ts';
import type { Tool } from './agent/tools/tool.ts';
import { createWebFeature } from './agent/web/index.ts';
import { createWorkspaceFeature } from './agent/workspace/index.ts';
import type { Channel } from './channels/channel.ts';
import type { LoadedConfig } from './config/config.ts';
import type { Feature } from './feature.ts';
import { createGatewayFeature } from './gateway/feature.ts';
import { manage } from './lifecycle.ts';
import { Access } from './router/access.ts';
import { approvalButtons, describeRequest } from './router/approvals.ts';
import { basicCommands } from './router/commands.ts';
import { detailsButtons } from './router/details.ts';
import { commandHandler, messageHandler } from './router/handlers.ts';
import { createHousekeeping } from './router/housekeeping.ts';
import { Intake } from './router/intake.ts';
import { Pairing } from './router/pairing.ts';
import { Post } from './router/post.ts';
import { Router } from './router/router.ts';
import { TurnRunner } from './router/runner.ts';
import { SessionLog } from './router/session-log.ts';
import { Strangers } from './router/strangers.ts';
import { createUsersFeature } from './router/users.ts';
import { createRuntime, type Runtime } from './runtime.ts';
import { createSchedulerFeature } from './scheduler/feature.ts';
import { taskHandler } from './scheduler/run.ts';
import { sharedGrants } from './store/grants.ts';
import { claimStore, type Store } from './store/store.ts';
import type { Clock } from './util/clock.ts';
import { UserError } from './util/errors.ts';
import type { Logger } from './util/log.ts';
import { plural } from './util/text.ts';

export interface App {
  /** Starts the channels, and goes on with whatever an earlier run left unfinished. */
  start(): Promise<void>;
  /** Lets running turns finish for `agent.shutdown_timeout`; what is left then goes on at the next start. */
  stop(): Promise<void>;
  readonly running: boolean;
  /** Resolves once it has stopped, whoever asked for that. */
  readonly stopped: Promise<void>;
}

export interface AppOptions {
  /** From `loadConfig`. */
  config: LoadedConfig;
  /** Served beside Telegram, which is on when the config has a token. */
  channels?: readonly Channel[];
  /** False leaves Telegram off whatever the config says. */
  telegram?: boolean;
  /** Offered to the model beside the built-in tools. */
  tools?: readonly Tool[];
  /** Where lines for the operator go. Default: standard error. */
  announce?(line: string): void;
  log?: Logger;
  clock?: Clock;
}

const NO_CHANNEL = 'Channel: none, so nobody can write to it. Set TELEGRAM_BOT_TOKEN, or pass `channels` to createApp.';

async function createChannels(runtime: Runtime, options: AppOptions): Promise<Map<string, Channel>> {
  const { enabled, token } = runtime.config.channels.telegram;
  const all = [...(options.channels ?? [])];
  if (enabled && token && options.telegram !== false) {
    all.unshift((await import('./channels/telegram/index.ts')).createTelegramChannel(runtime));
  }
  const channels = new Map(all.map((channel) => [channel.name, channel]));
  if (channels.size < all.length || all.some(({ name }) => !/^[a-z][a-z0-9]*$/i.test(name) || name === 'task')) {
    throw new UserError('Each channel needs a name of its own, of letters and digits, other than "task".', 2);
  }
  return channels;
}

/** The one place where the parts are made and joined. */
async function assemble(runtime: Runtime, store: Store, options: AppOptions, metrics?: Feature): Promise<App> {
  const { config, clock, redact } = runtime;
  const announce = (line: string): void => (options.announce ?? console.error)(redact(line));
  const models = createModels(runtime);
  const channels = await createChannels(runtime, options);
  const access = new Access(channels, store.people);
  const sessionLog = new SessionLog(runtime);
  const post = new Post(runtime, store, channels, sessionLog);
  const pairing = new Pairing(store, clock, announce);

  // The agent and the commands read this list, and add to it: its order is that of the prompt, the tools and the menu.
  const features: Feature[] = [];
  const agent = createAgent(runtime, store, models, features, async (origin, text, once) =>
    post.send(origin.role === 'owner' ? origin : await access.ownersChats(origin.channel), text, once),
  );
  const skills = createSkillsFeature(runtime);
  const gateway = createGatewayFeature(runtime, {
    sandboxEnv: () => skills.sandboxEnv(),
    grants: store.db.isShared ? sharedGrants(store.db, clock) : undefined,
  });
  features.push(
    {
      commands: basicCommands(store, agent, channels, features),
      buttons: [approvalButtons(store.turns), detailsButtons(store.threads, post)],
    },
    createWorkspaceFeature(runtime, { sendFile: (origin, file) => post.sendFile(origin, file) }),
    agent.feature,
    gateway,
    skills,
    createWebFeature(runtime),
    createUsersFeature(store.people, channels, post),
    createHousekeeping(runtime, store, sessionLog),
  );
  if (config.scheduler.enabled) features.push(createSchedulerFeature(runtime, store, models.tiers));
  if (options.tools) features.push({ tools: () => options.tools ?? [] });
  if (metrics) features.push(metrics);
  if (Object.keys(config.mcp_servers).length > 0)
    features.push((await import('./agent/mcp/index.ts')).createMcpFeature(runtime));
  if (config.claude_code.enabled) {
    const { createClaudeCodeFeature } = await import('./gateway/bridges/claude-code/index.ts');
    features.push(createClaudeCodeFeature(runtime, store.settings));
  }
  if (config.gateway.url && config.gateway.approver_token) {
    const relay = (await import('./gateway/relay.ts')).createRelay(runtime, {
      url: config.gateway.url,
      ownersChats: async () => (await Promise.all([...channels.keys()].map((name) => access.ownersChats(name)))).flat(),
      send: (to, message, once) => post.send(to, message, once),
      describe: describeRequest,
    });
    features.push(relay);
  }

  const strangers = new Strangers(runtime, store, access, pairing, post);
  const router = new Router({ runtime, store, access, strangers, post, sessionLog, features });
  const handlers = {
    message: messageHandler(agent, features, new Intake(runtime, store, channels, post, sessionLog), store.turns),
    command: commandHandler(runtime, features),
    task: taskHandler(runtime, store.tasks, agent, post),
  };
  const runner = new TurnRunner({ runtime, store, channels, access, post, sessionLog, handlers });

  function describe(): string[] {
    const { label } = models.get();
    const offline = label.startsWith('offline')
      ? ', which is no language model. Put a provider key in .env or run `conure init`.'
      : '';
    const usable = skills.list().filter(({ available }) => available).length;
    const hidden = skills.list().length - usable;
    return [
      `Model: ${label}${offline}`,
      ...(channels.size === 0 ? [NO_CHANNEL] : []),
      `Bridges: ${gateway.bridges.join(', ') || 'none'}`,
      `Skills: ${plural(usable, 'skill')}${hidden > 0 ? ` (and ${hidden} hidden: \`conure skills list\` says why)` : ''}`,
    ];
  }

  return manage({
    runtime,
    store,
    channels,
    features,
    access,
    pairing,
    post,
    sessionLog,
    router,
    runner,
    announce,
    describe,
  });
}

/** Makes an assistant that holds its data folder until it is stopped. Rejects with a message that names the fix. */
export async function createApp(options: AppOptions): Promise<App> {
  const runtime = createRuntime(options.config, options);
  const metrics =
    runtime.config.metrics.port === undefined
      ? undefined
      : await (await import('./metrics/server.ts')).serveMetrics(runtime);
  let store: Store | undefined;
  try {
    store = await claimStore(runtime);
    const app = await assemble(runtime, store, options, metrics);
    metrics?.watch(store, () => app.running);
    return app;
  } catch (error) {
    await metrics?.close();
    await store?.close();
    throw error;
  }
}
