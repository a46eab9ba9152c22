import { z } from 'zod';
import type { Feature, Origin } from '../feature.ts';
import type { Runtime } from '../runtime.ts';
import type { Store } from '../store/store.ts';
import { plural, withCommas } from '../util/text.ts';
import { compactCommand, modelCommand, tierKey } from './commands.ts';
import { Histories } from './histories.ts';
import { buildRequest } from './history/request.ts';
import type { CallOptions, Models } from './models/model.ts';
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
        `Context: about ${withCommas(tokens)} of ${plural(model.contextWindow, 'token')} (${share}%)`,
      ];
    },
    feature: {
      tools: () => tools,
      commands: [spending.command, compactCommand(parts), modelCommand(parts)],
      threadEnded: async (threadId) => parts.histories.forget(threadId),
    },
  };
}
