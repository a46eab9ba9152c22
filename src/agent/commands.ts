import { conversationKey } from '../channels/address.ts';
import type { ChatCommand, Origin } from '../feature.ts';
import { UserError } from '../util/errors.ts';
import { plural } from '../util/text.ts';
import type { AgentParts } from './agent.ts';
import { ModelError } from './models/model.ts';

/** The setting that holds the tier which `/model` chose. */
export const tierKey = (origin: Origin): string => `tier:${conversationKey(origin)}`;

export function modelCommand({ models, store, runtime, chosenTier }: AgentParts): ChatCommand {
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

export function compactCommand({ store, histories, callOptions, chosenTier }: AgentParts): ChatCommand {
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
