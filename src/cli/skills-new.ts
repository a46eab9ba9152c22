import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { isValidName, slugOf } from '../agent/skills/skill.ts';
import { findConfigFile, loadConfig } from '../config/load.ts';
import { UserError } from '../util/errors.ts';
import { writeAtomically } from '../util/files.ts';
import type { CommonOptions } from './options.ts';

function template(name: string): string {
  return `---
name: ${name}
description: Use when asked for ${name.replaceAll('-', ' ')}.
# The description is all that the model sees until it reads the skill: say what it does and when to use it.
# requires_bridge: host
# requires_env: [SOME_API_KEY]
---

1. Write the steps here, with the exact tool calls.
2. Say what the answer should look like, and what to do when a step fails.
`;
}

export async function newSkill(name: string, options: CommonOptions): Promise<void> {
  if (!isValidName(name)) {
    const example = isValidName(slugOf(name)) ? slugOf(name) : 'meeting-notes';
    throw new UserError(`A skill's name is up to 64 of a-z, 0-9 and single hyphens, such as ${example}.`, 2);
  }
  const { config } = loadConfig(findConfigFile(options.config));
  const file = join(config.agent.workspace, 'skills', name, 'SKILL.md');
  if (existsSync(file)) throw new UserError(`${dirname(file)} holds a skill already. Edit it, or choose another name.`);
  await writeAtomically(file, template(name));
  console.log(`Created ${file}. Fill in its description and steps; no restart is needed.`);
}
