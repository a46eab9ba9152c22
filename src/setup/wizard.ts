import * as ask from '@clack/prompts';
import { PROVIDERS, type ProviderName } from '../agent/models/providers.ts';
import type { Environment } from '../config/config.ts';
import { httpUrl, isTimeZone } from '../config/fields.ts';
import { createRuntime, type Runtime } from '../runtime.ts';
import { Calendar } from '../util/calendar.ts';
import { UserError } from '../util/errors.ts';
import { type Check, checkModel, checkTelegram } from './checks.ts';
import { type Answers, planSetup, providerOf } from './plan.ts';

async function answerTo<Value>(question: Promise<Value>): Promise<Exclude<Value, symbol>> {
  const value = await question;
  if (ask.isCancel(value)) throw new UserError('Cancelled. Nothing was written.');
  return value as Exclude<Value, symbol>;
}

async function askText(
  message: string,
  usual: string,
  isValid: (text: string) => boolean,
  advice: string,
): Promise<string> {
  const validate = (text = ''): string | undefined => (isValid(text.trim() || usual) ? undefined : advice);
  return (await answerTo(ask.text({ message, placeholder: usual, defaultValue: usual, validate }))).trim() || usual;
}

const askSecret = async (message: string): Promise<string> =>
  ((await answerTo(ask.password({ message }))) ?? '').trim();

async function askProvider(given: Answers, env: Environment): Promise<Answers> {
  const names = Object.keys(PROVIDERS) as ProviderName[];
  const options = [
    ...names.map((value) => ({ value, label: PROVIDERS[value].title })),
    { value: 'none' as const, label: 'None yet', hint: 'try Conure out with a few fixed rules' },
  ];
  const provider =
    given.provider ?? (await answerTo(ask.select<ProviderName | 'none'>({ message: 'Whose model?', options })));
  if (provider === 'none') return { provider: undefined, apiKey: undefined, model: undefined, baseUrl: undefined };
  const { title, local, keyVariables, ...usual } = PROVIDERS[provider];
  if (local) {
    const isUrl = (text: string): boolean => httpUrl().safeParse(text).success;
    const baseUrl = given.baseUrl ?? (await askText(`Address of ${title}`, usual.baseUrl, isUrl, 'Begin with http://'));
    const model = given.model ?? (await askText('Model', usual.model ?? '', Boolean, 'Name the model that it serves.'));
    return { provider, baseUrl, model };
  }
  const variable = keyVariables.find((name) => env[name]?.trim());
  const typed = given.apiKey ?? (await askSecret(`${title} API key${variable ? ` (Enter takes $${variable})` : ''}`));
  return { provider, apiKey: typed || (variable && env[variable]?.trim()) };
}

/** Asks for what neither the flags nor the files have, and tries each answer before it goes on. */
export async function runWizard(
  file: string,
  flags: Answers,
  env: Environment,
  shouldCheck: boolean,
): Promise<Answers> {
  let answers = flags;

  /** A flag's value is tried once; after a failure, it is asked for like any other. */
  async function settle(
    question: (isRetry: boolean) => Promise<Answers>,
    check: (runtime: Runtime) => Promise<Check>,
  ): Promise<void> {
    for (let isRetry = false; ; isRetry = true) {
      const more = await question(isRetry);
      const tried = { ...answers, ...more };
      if (shouldCheck && Object.values(more).some(Boolean)) {
        ask.log.step('Trying it…');
        const { status, detail, fix } = await check(createRuntime(planSetup(file, tried, env).loaded));
        if (status === 'fail') ask.log.error([detail, fix].filter(Boolean).join('\n'));
        else ask.log.success(detail);
        if (status === 'fail' && (await answerTo(ask.confirm({ message: 'Enter it again?', inactive: 'No, keep it' }))))
          continue;
      }
      answers = tried;
      return;
    }
  }

  // What only this shell's variables give would be missing under a service, so it counts as unset.
  const { loaded } = planSetup(file, {}, { HOME: env.HOME });
  ask.intro('Setting up Conure');
  if (flags.provider || !providerOf(loaded)) {
    await settle((isRetry) => askProvider(isRetry ? {} : flags, env), checkModel);
  }
  if (flags.telegramToken || !loaded.config.channels.telegram.token) {
    const message = 'Telegram bot token, from @BotFather (Enter to skip, and chat in the terminal)';
    await settle(
      async (isRetry) => ({ telegramToken: (!isRetry && flags.telegramToken) || (await askSecret(message)) }),
      checkTelegram,
    );
  }
  const timezone =
    flags.timezone ??
    loaded.config.agent.timezone ??
    (await askText('Time zone', new Calendar().zone, isTimeZone, 'Give an IANA name, such as Europe/Berlin.'));
  ask.outro('That is all.');
  return { ...answers, timezone };
}
