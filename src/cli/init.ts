import { dirname } from 'node:path';
import { PROVIDERS, type ProviderName, resolveEndpoint } from '../agent/models/providers.ts';
import type { Environment } from '../config/config.ts';
import { httpUrl, isTimeZone } from '../config/fields.ts';
import { defaultConfig, findConfigFile } from '../config/load.ts';
import { createRuntime } from '../runtime.ts';
import { checkModel, checkTelegram } from '../setup/checks.ts';
import { type Answers, applyPlan, type Plan, planSetup, providerOf } from '../setup/plan.ts';
import { messageOf, UserError } from '../util/errors.ts';
import type { CommonOptions } from './options.ts';

type InitOptions = CommonOptions & Omit<Answers, 'provider'> & { provider?: string; check: boolean; yes?: boolean };

const isProvider = (name: string): name is ProviderName => Object.hasOwn(PROVIDERS, name);

/** As `provider.name: auto` reads a key or an address. */
function guessProvider(
  file: string,
  apiKey: string | undefined,
  baseUrl: string | undefined,
): ProviderName | undefined {
  if (!apiKey && !baseUrl) return undefined;
  const loaded = defaultConfig(dirname(file), {});
  const provider = { ...loaded.config.provider, api_key: apiKey, base_url: baseUrl };
  const guess = providerOf({ ...loaded, config: { ...loaded.config, provider } });
  if (!guess) throw new UserError('Say with --provider whose key that is.', 2);
  return guess;
}

function answersFrom(file: string, options: InitOptions, env: Environment): Answers {
  const { model, baseUrl, apiRoot, timezone } = options;
  const named = options.provider?.toLowerCase();
  if (named !== undefined && !isProvider(named)) {
    throw new UserError(
      `--provider must be one of ${Object.keys(PROVIDERS).join(', ')}. Leave it out to start offline.`,
      2,
    );
  }
  if (timezone !== undefined && !isTimeZone(timezone)) {
    throw new UserError('--timezone must be an IANA name, such as Europe/Berlin.', 2);
  }
  for (const [flag, url] of Object.entries({ '--base-url': baseUrl, '--api-root': apiRoot })) {
    if (!httpUrl().optional().safeParse(url).success)
      throw new UserError(`${flag} must be an http or https address.`, 2);
  }
  const exported = named && PROVIDERS[named].keyVariables.map((name) => env[name]).find(Boolean);
  const apiKey = (options.apiKey ?? exported)?.trim() || undefined;
  const provider = named ?? guessProvider(file, apiKey, baseUrl);
  return { provider, apiKey, model, baseUrl, apiRoot, timezone, telegramToken: options.telegramToken?.trim() };
}

async function tryOut(answers: Answers, { loaded }: Plan): Promise<void> {
  const runtime = createRuntime(loaded);
  // A missing key is bad usage, and needs no call to find.
  if (answers.provider) resolveEndpoint(loaded.config.provider, loaded.env, 'provider');
  const checks = await Promise.all([
    ...(answers.provider ? [checkModel(runtime)] : []),
    ...(answers.telegramToken ? [checkTelegram(runtime)] : []),
  ]);
  const failures = checks.filter(({ status }) => status === 'fail').map(({ detail }) => detail);
  if (failures.length > 0) {
    throw new UserError([...failures, 'Nothing was written. --no-check writes the files without trying.'].join('\n'));
  }
  for (const { detail } of checks) console.log(detail);
}

export async function init(options: InitOptions): Promise<void> {
  const file = findConfigFile(options.config);
  const flags = answersFrom(file, options, process.env);
  const asks = process.stdin.isTTY && process.stdout.isTTY && !options.yes;
  const answers = asks
    ? await (await import('../setup/wizard.ts')).runWizard(file, flags, process.env, options.check)
    : flags;
  const plan = planSetup(file, answers, process.env);
  if (options.check && !asks) await tryOut(answers, plan);
  const written = await applyPlan(plan).catch((error: unknown) => {
    if (error instanceof UserError) throw error;
    throw new UserError(
      `Cannot write the files: ${messageOf(error)}. Check that ${dirname(file)} is a folder of yours.`,
    );
  });
  for (const path of written) console.log(`Wrote ${path}`);
  for (const name of plan.kept) console.log(`Kept ${name}, which has another value already. Edit it to change it.`);
  if (written.length === 0) console.log('Everything was there already, so nothing was written.');
  if (!providerOf(plan.loaded)) console.log('There is no model yet. Run `conure init` again when you have a key.');
  const next = plan.loaded.config.channels.telegram.token
    ? '`conure start` serves Telegram'
    : '`conure chat` starts a chat';
  console.log(`Next: ${next}, and \`conure doctor\` checks the rest.`);
}
