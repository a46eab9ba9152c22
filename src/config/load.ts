import { dirname, join, resolve } from 'node:path';
import { z } from 'zod';
import { UserError } from '../util/errors.ts';
import { configSchema, type Environment, type ExtraSections, type LoadedConfig } from './config.ts';
import { readEnvFile } from './env-file.ts';
import { parseLayer } from './layer.ts';
import { resolveSettings } from './resolve.ts';
import { secretsOfVariables } from './secrets.ts';
import { encodingWarnings, readSource, type Source } from './source.ts';

type NoSections = Record<never, never>;

/** The file that `--config`, `CONURE_CONFIG` or the working folder names. */
export function findConfigFile(option: string | undefined, env: Environment = process.env): string {
  return resolve(option ?? (env.CONURE_CONFIG || 'config.yaml'));
}

/** The config file, then `config.local.yaml` if there is one. */
export function readConfigSources(file: string): Source[] {
  const main = readSource(file);
  if (!main) {
    throw new UserError(
      `There is no config file at ${file}. Run \`conure init\` to make one, or pass --config FILE.`,
      2,
    );
  }
  const localFile = join(dirname(file), 'config.local.yaml');
  const local = localFile === file ? undefined : readSource(localFile);
  return local ? [main, local] : [main];
}

function schemaWith(sections: ExtraSections = {}): z.ZodType {
  const added = Object.entries(sections).map(([name, schema]) => {
    if (Object.hasOwn(configSchema.shape, name)) throw new Error(`"${name}" is a config section of Conure's own.`);
    return [name, schema instanceof z.ZodObject || schema instanceof z.ZodRecord ? schema.prefault({}) : schema];
  });
  return added.length === 0 ? configSchema : configSchema.safeExtend(Object.fromEntries(added));
}

/** Loads from texts that stand for `file` and its local file, with the `.env` that lies beside it. */
export function loadSources<Sections extends ExtraSections = NoSections>(
  file: string,
  sources: readonly Source[],
  processEnv: Environment,
  sections?: Sections,
): LoadedConfig<Sections> {
  const envFile = readEnvFile(join(dirname(file), '.env'));
  const given = Object.fromEntries(
    Object.entries(processEnv).filter((entry): entry is [string, string] => entry[1] !== undefined),
  );
  const env = Object.freeze({ ...envFile.variables, ...given });
  const { config, secrets, warnings } = resolveSettings(schemaWith(sections), {
    file,
    layers: sources.map((source) => parseLayer(source.file, source.text)),
    env,
    secrets: secretsOfVariables(envFile.variables, given),
  });
  return {
    config: config as LoadedConfig<Sections>['config'],
    file,
    env,
    secrets,
    warnings: [...envFile.warnings, ...sources.flatMap(encodingWarnings), ...warnings],
    sections,
  };
}

/**
 * Throws a UserError that lists every problem with its file, line, key and fix.
 * `sections` are an embedding program's own, by name; they are read like the built-in ones and come back typed.
 */
export function loadConfig<Sections extends ExtraSections = NoSections>(
  file: string,
  env: Environment = process.env,
  sections?: Sections,
): LoadedConfig<Sections> {
  return loadSources(resolve(file), readConfigSources(resolve(file)), env, sections);
}

/** The config of a folder that has no config file: the defaults, with its `.env` and the `CONURE_…` variables. */
export function defaultConfig<Sections extends ExtraSections = NoSections>(
  dir: string,
  env: Environment = process.env,
  sections?: Sections,
): LoadedConfig<Sections> {
  return loadSources(resolve(dir, 'config.yaml'), [], env, sections);
}
