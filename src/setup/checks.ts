import { checkEndpoint } from '../agent/models/index.ts';
import type { EndpointConfig } from '../agent/models/providers.ts';
import { checkTelegramToken } from '../channels/telegram/index.ts';
import type { Runtime } from '../runtime.ts';
import { messageOf } from '../util/errors.ts';

export interface Check {
  name: string;
  /** `warn`: Conure works, without this. `off`: it is not in use. */
  status: 'ok' | 'off' | 'warn' | 'fail';
  detail: string;
  fix?: string;
}

const MODEL_FIXES: Readonly<Record<string, string>> = {
  auth: 'Put a current key in .env.',
  credit: "Add credit to the provider's account.",
  unreachable: 'Check the network and base_url, and that a local server is running.',
  busy: 'Try again in a minute.',
};

/** Makes one small, paid call. */
export async function checkModel(
  runtime: Runtime,
  endpoint: EndpointConfig = runtime.config.provider,
  name = 'provider',
): Promise<Check> {
  const result = await checkEndpoint(runtime, endpoint, name);
  if (!result.ok) {
    const fix = MODEL_FIXES[result.kind] ?? `Check the settings under ${name}, above all its name, model and key.`;
    return { name, status: 'fail', detail: runtime.redact(result.problem), fix };
  }
  if (!result.label.startsWith('offline')) return { name, status: 'ok', detail: `${result.label} answers.` };
  const fix = "Run `conure init`, or put a provider's key in .env.";
  return { name, status: 'warn', detail: 'There is no language model, only the offline rules.', fix };
}

/** Only asks `getMe`, which takes no update from a running Conure. */
export async function checkTelegram({ config, redact }: Runtime): Promise<Check> {
  const [name, { telegram }] = ['telegram', config.channels];
  if (!telegram.enabled) return { name, status: 'off', detail: 'channels.telegram.enabled is false.' };
  if (!telegram.token) {
    const fix = 'Get a token from @BotFather and put it in .env as TELEGRAM_BOT_TOKEN.';
    return { name, status: 'warn', detail: 'There is no bot token, so the chat is in the terminal.', fix };
  }
  try {
    const { username, privacyMode } = await checkTelegramToken(telegram);
    const groups = privacyMode ? " In groups it sees the trigger only once @BotFather's /setprivacy is off." : '';
    return { name, status: 'ok', detail: `The bot is @${username}.${groups}` };
  } catch (error) {
    return {
      name,
      status: 'fail',
      detail: redact(messageOf(error)),
      fix: 'Correct channels.telegram or its token in .env.',
    };
  }
}
