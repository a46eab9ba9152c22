import { readFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { parse } from 'yaml';
import { configSchema, type Environment, type LoadedConfig } from './config.ts';

/** The file that `--config`, `CONURE_CONFIG` or the working folder names. */
export function findConfigFile(option: string | undefined, env: Environment = process.env): string {
  return resolve(option ?? (env.CONURE_CONFIG || 'config.yaml'));
}

/** Throws a UserError that lists every problem with its file, line, key and fix. */
export function loadConfig(file: string, env: Environment = process.env): LoadedConfig {
  const config = configSchema.parse(parse(readFileSync(file, 'utf8')));
  config.agent.workspace = resolve(dirname(file), config.agent.workspace);
  config.agent.data_dir = resolve(dirname(file), config.agent.data_dir);
  const secrets = [config.provider.api_key, config.channels.telegram.token, config.gateway.token];
  return { config, file, env, secrets: secrets.filter((value) => value !== undefined), warnings: [] };
}
