import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { CLUTTER, isSkillFile } from './discover.ts';
import type { UsableSkill } from './library.ts';

const MAX_LISTED_FILES = 40;

/** The first files that come with a skill, those near its top first. */
function bundledFiles(folder: string): string[] {
  const files: string[] = [];
  const folders = [''];
  for (const below of folders) {
    if (files.length > MAX_LISTED_FILES) break;
    try {
      for (const entry of readdirSync(join(folder, below), { withFileTypes: true })) {
        if (entry.name.startsWith('.') || CLUTTER.includes(entry.name) || (!below && isSkillFile(entry.name))) continue;
        (entry.isDirectory() ? folders : files).push(join(below, entry.name));
      }
    } catch {
      // A folder that cannot be listed holds nothing that the model could use.
    }
  }
  return files.length > MAX_LISTED_FILES ? [...files.slice(0, MAX_LISTED_FILES), '…'] : files;
}

/** What the model reads when it takes up a skill. */
export function instructionsOf({ name, description, body, folder, inWorkspace }: UsableSkill): string {
  const parts = [`Skill: ${name}`, (body || description).replace(/\{baseDir\}|\$\{CLAUDE_SKILL_DIR\}/g, () => folder)];
  const files = bundledFiles(folder);
  if (files.length > 0 && inWorkspace)
    parts.push(`Its relative paths start at ${folder}, which holds: ${files.join(', ')}`);
  if (files.length > 0 && !inWorkspace) {
    parts.push(
      'Its other files are outside the workspace, out of reach. The owner can copy it in with `conure skills add`.',
    );
  }
  return parts.join('\n\n');
}
