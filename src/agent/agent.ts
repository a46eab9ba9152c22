import { z } from 'zod';
import { conversationKey } from '../channels/address.ts';
import type { ChatCommand, Feature, Origin } from '../feature.ts';
import type { Runtime } from '../runtime.ts';
import type { Store } from '../store/store.ts';
import { UserError } from '../util/errors.ts';
import { plural } from '../util/text.ts';
import { Histories } from './histories.ts';
import { buildRequest } from './history/request.ts';
import { type CallOptions, ModelError, type Models } from './models/model.ts';
import { Spending, type WarnOwner } from './spending.ts';
import { outputLimit } from './tool-step.ts';
import { Toolbox } from './toolbox.ts';
import { readResultTool, searchHistoryTool } from './tools/history.ts';
import { helperTool, switchModelTool } from './tools/models.ts';
import type { AgentTurn, TurnState } from './turn.ts';

/** What the graph's steps work with. */
export interface AgentParts {
  runtime: Runtime;
  store: Store;
  models: Models;
  toolbox: Toolbox;
  histories: Histories;
  callOptions(origin: Origin, signal: AbortSignal): CallOptions;
  /** The tier that `/model` set for the conversation. */
  chosenTier(origin: Origin): Promise<string | undefined>;
}

export interface Agent {
  /** Runs a turn until it has an outcome or a question. */
  run(turn: AgentTurn): Promise<TurnState>;
  /** Lines for `/status`: the model, and how much of its window the thread takes. */
  status(origin: Origin, threadId: string): Promise<string[]>;
  /** The agent's own tools and commands. */
  feature: Feature;
}

const tierKey = (origin: Origin): string => `tier:${conversationKey(origin)}`;

function modelCommand({ models, store, runtime, chosenTier }: AgentParts): ChatCommand {
  return {
    name: 'model',
    description: 'Show or choose the model for this chat',
    async run(name, origin) {
      if (models.tiers.length === 0)
        return `The model is ${models.get().label}. To choose among several, set up model_router in the config.`;
      const tier = models.tiers.find((known) => known.toLowerCase() === name.toLowerCase());
      if (tier !== undefined) {
        await store.settings.set(tierKey(origin), tier);
        return `This chat now uses ${tier} (${models.get(tier).label}).`;
      }
      const current = (await chosenTier(origin)) ?? runtime.config.model_router.default_tier;
      const lines = models.tiers.map(
        (known) => `${known}: ${models.get(known).label}${known === current ? ' (in use)' : ''}`,
      );
      return [...(name ? [`There is no tier "${name}".`] : []), ...lines, 'Choose one with /model NAME.'].join('\n');
    },
  };
}

function compactCommand({ store, histories, callOptions, chosenTier }: AgentParts): ChatCommand {
  return {
    name: 'compact',
    description: 'Summarise this chat to free up context',
    ordered: true,
    async run(_args, origin, signal) {
      const threadId = await store.threads.current(conversationKey(origin));
      const history = await histories.load(threadId);
      const how = { tier: await chosenTier(origin), keepTokens: 0, options: callOptions(origin, signal) };
      const compacted = await histories.compact(threadId, history, how).catch((error: unknown) => {
        throw error instanceof ModelError
          ? new UserError(`Nothing was changed, as the summary failed. ${error.message}`)
          : error;
      });
      const count = history.messages.length - compacted.messages.length;
      if (count === 0) return 'There is nothing to summarise yet.';
      return {
        text: `Summarised ${plural(count, 'message')}, which stay stored and searchable.\n\n${compacted.summary}`,
        markdown: true,
      };
    },
  };
}

/** `features` is read at each step, so the caller may add to it until the first turn. */
export function createAgent(
  runtime: Runtime,
  store: Store,
  models: Models,
  features: readonly Feature[],
  warn: WarnOwner,
): Agent {
  const { config } = runtime;
  const spending = new Spending(runtime, store.usage, warn);
  const parts: AgentParts = {
    runtime,
    store,
    models,
    toolbox: new Toolbox(features),
    histories: new Histories(store.threads, models, config.model_router.summary_tier),
    callOptions: (origin, signal) => ({
      ...spending.meter(origin, signal),
      signal,
      loadImage: ({ id }) => store.db.files.get(id),
    }),
    async chosenTier(origin) {
      if (models.tiers.length === 0) return undefined;
      return store.settings.get(tierKey(origin), z.enum(models.tiers));
    },
  };
  const smallestWindow = Math.min(...[undefined, ...models.tiers].map((tier) => models.get(tier).contextWindow));
  const tools = [
    searchHistoryTool(runtime, store.threads),
    readResultTool(store.threads, outputLimit(config, smallestWindow)),
    helperTool(),
    ...(models.tiers.length > 1 ? [switchModelTool(models.tiers)] : []),
  ];
  let graph: Promise<Agent['run']> | undefined;

  return {
    async run(turn) {
      graph ??= import('./graph.ts').then(({ compileGraph }) => compileGraph(parts));
      return (await graph)(turn);
    },
    async status(origin, threadId) {
      const model = models.get(await parts.chosenTier(origin));
      const { summary, messages: history } = await parts.histories.load(threadId);
      const system = await parts.toolbox.systemPrompt(origin);
      const tools = parts.toolbox.offered(origin, []);
      const { tokens } = buildRequest({ system, tools, summary, history, turn: [], window: Number.MAX_SAFE_INTEGER });
      const share = Math.round((tokens / model.contextWindow) * 100);
      return [
        `Model: ${model.label}`,
        `Context: about ${tokens.toLocaleString('en-US')} of ${plural(model.contextWindow, 'token')} (${share}%)`,
      ];
    },
    feature: {
      tools: () => tools,
      commands: [spending.command, compactCommand(parts), modelCommand(parts)],
      threadEnded: async (threadId) => parts.histories.forget(threadId),
    },
  };
}
