import { dirname, join } from 'node:path';
import { describeStatus } from '../agent/skills/catalogue.ts';
import { type InstallOptions, installSkills } from '../agent/skills/install.ts';
import { createLibrary } from '../agent/skills/library.ts';
import { describeRequirements } from '../agent/skills/requirements.ts';
import { findConfigFile, loadConfig } from '../config/load.ts';
import { oneLine } from '../util/text.ts';
import type { CommonOptions } from './options.ts';

export async function addSkills(source: string, options: CommonOptions & InstallOptions): Promise<void> {
  const loaded = loadConfig(findConfigFile(options.config));
  const { workspace } = loaded.config.agent;
  const results = await installSkills(source, join(workspace, 'skills'), options);
  const { statuses } = createLibrary(loaded)();
  for (const result of results) {
    if (result.kind === 'failed') {
      console.error(oneLine(`Not added: ${result.file}: ${result.reason}`));
      process.exitCode = 1;
      continue;
    }
    const status = statuses.find(({ file }) => dirname(join(workspace, file)) === result.folder);
    console.log(`Added ${result.folder}`);
    if (status) console.log(describeStatus(status));
    console.log(`    Requires ${oneLine(describeRequirements(result.skill.requires))}`);
    if (result.leftOut.length > 0) console.log(`    Not copied: ${oneLine(result.leftOut.join(', '))}`);
  }
  if (results.some(({ kind }) => kind === 'added'))
    console.log('The assistant does what a skill says, so read it before you use it.');
}
