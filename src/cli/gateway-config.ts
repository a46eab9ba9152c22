import { existsSync } from 'node:fs';
import { dirname } from 'node:path';
import type { LoadedConfig } from '../config/config.ts';
import { defaultConfig, findConfigFile, loadConfig } from '../config/load.ts';
import { UserError } from '../util/errors.ts';
import type { CommonOptions } from './options.ts';

/** The gateway can run with no config file, from GATEWAY_PORT and GATEWAY_TOKEN. A file that was named must exist. */
export function loadGatewayConfig(options: CommonOptions): LoadedConfig {
  const file = findConfigFile(options.config);
  const hasFile = Boolean(options.config || process.env.CONURE_CONFIG) || existsSync(file);
  const loaded = hasFile ? loadConfig(file) : defaultConfig(dirname(file));
  const { config, env, secrets } = loaded;
  const token = config.gateway.token ?? (env.GATEWAY_TOKEN?.trim() || undefined);
  const port = !hasFile && env.GATEWAY_PORT ? Number(env.GATEWAY_PORT) : config.gateway.port;
  if (!Number.isInteger(port) || port < 0 || port > 65_535) {
    throw new UserError(`GATEWAY_PORT must be a number from 0 to 65535, not "${env.GATEWAY_PORT}".`, 2);
  }
  if (token && token === config.gateway.approver_token)
    throw new UserError('gateway.approver_token must differ from GATEWAY_TOKEN.', 2);
  return {
    ...loaded,
    config: { ...config, gateway: { ...config.gateway, token, port } },
    secrets: token ? [...secrets, token] : secrets,
  };
}
