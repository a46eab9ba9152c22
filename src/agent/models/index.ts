import type { Config } from '../../config/config.ts';
import type { Runtime } from '../../runtime.ts';
import { SECOND } from '../../util/clock.ts';
import { messageOf, UserError } from '../../util/errors.ts';
import { createRedactor } from '../../util/redact.ts';
import { createChatModel } from './chat-model.ts';
import { type ChatModel, ModelError, type ModelFailure, type Models } from './model.ts';
import { offlineModel } from './offline.ts';
import { type Endpoint, type EndpointConfig, resolveEndpoint } from './providers.ts';

const CHECK_TIMEOUT = 60 * SECOND;

/** A provider may quote a key back, and one from the environment need not be among the config's secrets. */
function hidingKeys(runtime: Runtime, endpoints: readonly Endpoint[]): Runtime {
  const hide = createRedactor(endpoints.flatMap(({ apiKey }) => apiKey ?? []));
  return { ...runtime, redact: (text) => runtime.redact(hide(text)) };
}

function createModel(runtime: Runtime, config: Config['provider'], path: string): ChatModel {
  const resolve = (entry: EndpointConfig, at: string): Endpoint | 'offline' => {
    const endpoint = resolveEndpoint(entry, runtime.env, at);
    if (endpoint !== 'offline' && !entry.price && runtime.config.budget.daily_cost !== undefined) {
      const fix = `Set ${at}.price (input and output, a million tokens each), or use budget.daily_tokens.`;
      throw new UserError(`budget.daily_cost cannot be kept without the price of ${endpoint.label}. ${fix}`, 2);
    }
    return endpoint;
  };
  const main = resolve(config, path);
  const fallbacks = config.fallbacks.map((entry, index) => {
    const at = `${path}.fallbacks[${index}]`;
    const endpoint = resolve(entry, at);
    if (endpoint !== 'offline') return endpoint;
    throw new UserError(`${at} is the offline model, which never stands in for a real one. Name a provider.`, 2);
  });
  if (main !== 'offline') return createChatModel(hidingKeys(runtime, [main, ...fallbacks]), main, fallbacks);
  if (fallbacks.length === 0) return offlineModel(runtime.clock);
  throw new UserError(`${path} has fallbacks but no provider of its own. Set ${path}.name.`, 2);
}

/** Loads no provider's package and makes no call. Throws a UserError for settings under which calls cannot work. */
export function createModels(runtime: Runtime): Models {
  const { provider, model_router: router } = runtime.config;
  const entries = router.enabled ? Object.entries(router.tiers) : [];
  const tiers = new Map(
    entries.map(([name, tier]) => [name, createModel(runtime, tier, `model_router.tiers.${name}`)]),
  );
  const usual = tiers.get(router.default_tier) ?? createModel(runtime, provider, 'provider');
  return { tiers: [...tiers.keys()], get: (tier) => tiers.get(tier ?? router.default_tier) ?? usual };
}

type EndpointCheck = { ok: true; label: string } | { ok: false; kind: ModelFailure | 'config'; problem: string };

/** Makes one small call, with no retry and no fallback, to see whether an endpoint works. Never rejects. */
export async function checkEndpoint(
  runtime: Runtime,
  config: EndpointConfig,
  path = 'provider',
): Promise<EndpointCheck> {
  const signal = AbortSignal.timeout(CHECK_TIMEOUT);
  const nothing = async (): Promise<undefined> => undefined;
  try {
    const endpoint = resolveEndpoint({ ...config, max_retries: 0 }, runtime.env, path);
    if (endpoint === 'offline') return { ok: true, label: offlineModel(runtime.clock).label };
    const quiet = { ...runtime, log: { ...runtime.log, warn: runtime.log.debug } };
    // With a tool on offer, a model that cannot use tools fails here and not in the first chat.
    const tool = { name: 'noop', description: 'Never call this.', parameters: { type: 'object', properties: {} } };
    await createChatModel(hidingKeys(quiet, [endpoint]), endpoint, []).generate(
      { system: 'This is a connection test.', messages: [{ role: 'user', text: 'Say OK.' }], tools: [tool] },
      { signal, loadImage: nothing, beforeAttempt: nothing, onUsage: nothing },
    );
    return { ok: true, label: endpoint.label };
  } catch (error) {
    if (signal.aborted) return { ok: false, kind: 'unreachable', problem: 'The model gave no answer within a minute.' };
    return { ok: false, kind: error instanceof ModelError ? error.kind : 'config', problem: messageOf(error) };
  }
}
