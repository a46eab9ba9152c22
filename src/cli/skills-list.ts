import { join } from 'node:path';
import { describeStatus } from '../agent/skills/catalogue.ts';
import { createLibrary } from '../agent/skills/library.ts';
import { findConfigFile, loadConfig } from '../config/load.ts';
import type { CommonOptions } from './options.ts';

export function listSkills(options: CommonOptions): void {
  const loaded = loadConfig(findConfigFile(options.config));
  const { statuses } = createLibrary(loaded)();
  const none = `There are no skills in ${join(loaded.config.agent.workspace, 'skills')}. Try: conure skills new NAME`;
  console.log(options.json ? JSON.stringify(statuses, null, 2) : statuses.map(describeStatus).join('\n') || none);
}
