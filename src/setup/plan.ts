import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { PROVIDERS, type ProviderName, resolveEndpoint } from '../agent/models/providers.ts';
import type { Environment, LoadedConfig } from '../config/config.ts';
import { setValue } from '../config/edit-yaml.ts';
import { readEnvFile } from '../config/env-file.ts';
import { parseLayer } from '../config/layer.ts';
import { loadSources } from '../config/load.ts';
import { mergeLayers } from '../config/resolve.ts';
import { secretsInside } from '../config/secrets.ts';
import { readSource, type Source } from '../config/source.ts';
import { valueAt } from '../config/tree.ts';
import { encodeText } from '../util/decode.ts';
import { UserError } from '../util/errors.ts';
import { resolveLinks, writeAtomically } from '../util/files.ts';
import { randomId } from '../util/secret.ts';
import { addToEnvFile } from './env.ts';
import { fillWorkspace, templateConfig } from './template.ts';

export interface Answers {
  provider?: ProviderName;
  model?: string;
  apiKey?: string;
  baseUrl?: string;
  telegramToken?: string;
  apiRoot?: string;
  timezone?: string;
}

/** What `conure init` would write. */
export interface Plan {
  /** The config as it would be afterwards. */
  loaded: LoadedConfig;
  /** Config files to make or add to. */
  sources: Source[];
  variables: Record<string, string>;
  /** Settings and variables that have another value already, which stays. */
  kept: string[];
}

const ENV_OPENING =
  "# Conure's secrets, as NAME=value: a provider's key, such as ANTHROPIC_API_KEY, and TELEGRAM_BOT_TOKEN.\n";

export const newSource = (file: string, text: string): Source => ({
  file,
  text,
  encoding: 'utf-8',
  bom: false,
  lineEnd: '\n',
});

/**
 * Works out the files for these answers, and writes nothing. Only what is unset is added. An existing config file is
 * never edited, as a checkout's is under git: its settings go in `config.local.yaml`.
 */
export function planSetup(file: string, answers: Answers, processEnv: Environment): Plan {
  const localFile = join(dirname(file), 'config.local.yaml');
  const [main, local] = [readSource(file), localFile === file ? undefined : readSource(localFile)];
  const base = main ?? newSource(file, templateConfig());
  const before = local ? [base, local] : [base];
  const written = mergeLayers(before.map((source) => parseLayer(source.file, source.text)));
  const known = readEnvFile(join(dirname(file), '.env')).variables;
  const variables: Plan['variables'] = {};
  const kept: string[] = [];
  const edited = main ? (local ?? newSource(localFile, '')) : base;
  let { text } = edited;

  function setVariable(name: string, value: string | undefined): void {
    if (!value || known[name] === value) return;
    if (known[name]?.trim()) kept.push(name);
    else variables[name] = value;
  }

  function set(key: string, value: string | undefined): void {
    const now = valueAt(written, key.split('.')) ?? 'auto';
    if (!value || now === value) return;
    if (now !== 'auto') return void kept.push(key);
    // An address with a password in it is a secret too.
    const name = secretsInside(value).length > 0 ? key.replaceAll('.', '_').toUpperCase() : undefined;
    if (name) setVariable(name, value);
    text = setValue(text, key.split('.'), name ? `\${${name}}` : value);
  }

  set('provider.name', answers.provider);
  // Another provider's model or address would not fit the one that stays.
  if (kept.length === 0) {
    set('provider.model', answers.model);
    set('provider.base_url', answers.baseUrl);
  }
  set('channels.telegram.api_root', answers.apiRoot);
  set('agent.timezone', answers.timezone);
  if (answers.telegramToken) set('channels.telegram.token', '${TELEGRAM_BOT_TOKEN}');
  setVariable('TELEGRAM_BOT_TOKEN', answers.telegramToken);
  if (answers.provider) setVariable(PROVIDERS[answers.provider].keyVariables[0] ?? '', answers.apiKey);

  const changed = { ...edited, text };
  const sources = !main || text !== edited.text ? [changed] : [];
  const after = main ? [main, ...(text ? [changed] : [])] : before.with(0, changed);
  return { loaded: loadSources(file, after, { ...processEnv, ...variables }), sources, variables, kept };
}

/** The provider that the config and variables come to, if they come to one that can be called. */
export function providerOf({ config, env }: LoadedConfig): ProviderName | undefined {
  try {
    const endpoint = resolveEndpoint(config.provider, env, 'provider');
    return endpoint === 'offline' ? undefined : endpoint.provider;
  } catch (error) {
    if (error instanceof UserError) return undefined;
    throw error;
  }
}

/** Returns the paths that it wrote. */
export async function applyPlan({ loaded, sources, variables }: Plan): Promise<string[]> {
  const envFile = join(dirname(loaded.file), '.env');
  const { workspace } = loaded.config.agent;
  const wantsToken = !existsSync(envFile) && !loaded.env.GATEWAY_TOKEN;
  const added = { ...(wantsToken && { GATEWAY_TOKEN: randomId(32) }), ...variables };
  const writesEnv = !existsSync(envFile) || Object.keys(added).length > 0;
  if (writesEnv) await addToEnvFile(envFile, added, ENV_OPENING);
  for (const source of sources) await writeAtomically(resolveLinks(source.file), encodeText(source.text, source));
  const filled = await fillWorkspace(workspace);
  return [...sources.map(({ file }) => file), ...(writesEnv ? [envFile] : []), ...(filled ? [workspace] : [])];
}
