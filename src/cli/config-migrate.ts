import { createPatch, FILE_HEADERS_ONLY } from 'diff';
import { CONFIG_VERSION } from '../config/config.ts';
import { findConfigFile, loadSources, readConfigSources } from '../config/load.ts';
import { maskAssignments } from '../config/mask.ts';
import { saveSources, upgradeSources } from '../config/migrate.ts';
import { messageOf, UserError } from '../util/errors.ts';
import { createRedactor } from '../util/redact.ts';
import type { CommonOptions } from './options.ts';

export async function migrateConfig(options: CommonOptions & { dryRun?: boolean }): Promise<void> {
  const file = findConfigFile(options.config);
  const sources = readConfigSources(file);
  const { env, secrets, warnings } = loadSources(file, sources, process.env);
  const upgraded = upgradeSources(sources, env);
  const textBefore = (name: string): string => sources.find((source) => source.file === name)?.text ?? '';
  const changed = upgraded.filter((source) => source.text !== textBefore(source.file));
  if (changed.length === 0) {
    console.log(`${file} is already version ${CONFIG_VERSION}. Nothing to do.`);
    return;
  }
  try {
    loadSources(file, upgraded, process.env);
  } catch (error) {
    throw new UserError(`Nothing was written, as the upgraded config would not load. ${messageOf(error)}`, 2);
  }

  // The differences from CianaParrot are not shown again once the file is upgraded.
  for (const warning of warnings.filter((text) => !text.includes('conure config migrate')))
    console.error(`Warning: ${warning}`);
  const redact = createRedactor(secrets);
  for (const source of changed) {
    const patch = createPatch(source.file, textBefore(source.file), source.text, undefined, undefined, {
      context: 2,
      headerOptions: FILE_HEADERS_ONLY,
    });
    console.log(maskAssignments(redact(patch)));
  }
  if (options.dryRun) {
    console.log('This was a dry run: nothing was written.');
    return;
  }
  const backups = await saveSources(changed).catch((error: unknown) => {
    throw new UserError(`Cannot write the upgraded config: ${messageOf(error)}. Check that its folder is writable.`);
  });
  console.log(`Upgraded to version ${CONFIG_VERSION}. The old text is in ${backups.join(' and ')}.`);
}
