import { existsSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import type { Environment, LoadedConfig } from '../config/config.ts';
import { commentOut, setValue } from '../config/edit-yaml.ts';
import { readEnvFile } from '../config/env-file.ts';
import { parseLayer } from '../config/layer.ts';
import { loadSources } from '../config/load.ts';
import { saveSources, upgradeSources } from '../config/migrate.ts';
import { readSource, type Source } from '../config/source.ts';
import { valueAt } from '../config/tree.ts';
import { addToEnvFile } from '../setup/env.ts';
import { newSource } from '../setup/plan.ts';
import { isAsShipped, templateConfig } from '../setup/template.ts';
import { encodeText } from '../util/decode.ts';
import { writeAtomically } from '../util/files.ts';
import type { Ledger } from './files.ts';
import type { Report } from './report.ts';
import type { Ciana } from './source.ts';

interface SettingsPlan {
  /** The config as it will be. */
  loaded: LoadedConfig;
  sources: Source[];
  /** Those of the old `.env` that the new one lacks. */
  variables: Record<string, string>;
}

/** The old config may name its folders by absolute paths, and the new installation must not share them. */
function withOwnFolders(source: Source): Source {
  const { data } = parseLayer(source.file, source.text);
  let { text } = source;
  for (const [key, usual] of Object.entries({ workspace: './workspace', data_dir: './data' })) {
    if ((valueAt(data, ['agent', key]) ?? usual) !== usual) text = setValue(text, ['agent', key], usual);
  }
  // The import does not copy /cc's state file, so the key would name nothing.
  return { ...source, text: commentOut(text, ['claude_code', 'state_file']) };
}

/** Works out the new config and `.env`, and writes nothing. A config of the user's own stays as it is. */
export function planSettings(ciana: Ciana, file: string, processEnv: Environment, report: Report): SettingsPlan {
  const places = [file, join(dirname(file), 'config.local.yaml')];
  const present = places.map(readSource);
  const upgraded = ciana.sources.length > 0 ? upgradeSources(ciana.sources, ciana.loaded.env) : [];
  const wanted = upgraded.map((source, index) => ({ ...withOwnFolders(source), file: places[index] ?? file }));
  const differing = wanted.filter(({ text }, index) => text !== present[index]?.text);
  const own = differing.find((source) => existsSync(source.file) && !isAsShipped(source.file, 'config.yaml'));
  if (own) {
    const fix = `To use CianaParrot's, move ${basename(own.file)} aside and import again.`;
    report.left.push(`The config: ${own.file} has changes of yours, so it stays. ${fix}`);
  } else {
    report.notes.push(...ciana.loaded.warnings.filter((text) => !/`conure (config migrate|import)/.test(text)));
  }
  const sources = own ? [] : differing;
  if (!present[0] && sources.length === 0) sources.push(newSource(file, templateConfig()));

  const known = readEnvFile(join(dirname(file), '.env')).variables;
  const old = Object.entries(readEnvFile(join(ciana.dir, '.env')).variables).filter(([, value]) => value.trim());
  const variables = Object.fromEntries(old.filter(([name]) => !known[name]?.trim()));
  const clashes = old.filter(([name, value]) => !(name in variables) && known[name] !== value).map(([name]) => name);
  if (clashes.length > 0) report.left.push(`${clashes.join(', ')}: your .env has another value, which stays.`);

  const after = places.flatMap(
    (place, index) => sources.find((source) => source.file === place) ?? present[index] ?? [],
  );
  return { loaded: loadSources(file, after, { ...variables, ...processEnv }), sources, variables };
}

export async function importSettings(
  { loaded, sources, variables }: SettingsPlan,
  ledger: Ledger,
  report: Report,
): Promise<void> {
  // One that was taken before and is gone now was removed on purpose, unless the whole file is gone.
  const envFile = join(dirname(loaded.file), '.env');
  const fresh = Object.entries(variables).filter(([name]) => !existsSync(envFile) || !ledger.has(`.env ${name}`));
  if (fresh.length > 0) await addToEnvFile(envFile, Object.fromEntries(fresh));
  for (const [name] of fresh) ledger.set(`.env ${name}`, '');
  report.taken.variable = fresh.length;

  await saveSources(sources.filter(({ file }) => existsSync(file)));
  // An old config may hold keys as they are.
  for (const source of sources.filter(({ file }) => !existsSync(file))) {
    await writeAtomically(source.file, encodeText(source.text, source), 0o600);
  }
  report.taken['config file'] = sources.length;
}
