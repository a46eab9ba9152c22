import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { decodeText } from '../util/decode.ts';
import { resolveLinks, writeAtomically } from '../util/files.ts';

/** This file is loaded lazily, so it lies two folders below the package's root, in the bundle as in the source. */
const ROOT = fileURLToPath(new URL('../../', import.meta.url));

/** Not a file of the package: in a checkout it would be somebody's memory. */
const EMPTY_MEMORY = '# About the owner\n';

/** The shipped config, pointing editors at the installed schema, which stays current over upgrades. */
export function templateConfig(): string {
  const { text } = decodeText(readFileSync(join(ROOT, 'config.yaml')));
  return text.replace('./config.schema.json', () => join(ROOT, 'config.schema.json'));
}

function shipped(name: string): Buffer | undefined {
  if (name === 'config.yaml') return Buffer.from(templateConfig());
  if (name === 'workspace/MEMORY.md') return Buffer.from(EMPTY_MEMORY);
  return statSync(join(ROOT, name), { throwIfNoEntry: false })?.isFile() ? readFileSync(join(ROOT, name)) : undefined;
}

/** Whether `file` still is the template's `name`, such as `workspace/AGENT.md`, with nothing of the user's in it. */
export function isAsShipped(file: string, name: string): boolean {
  if (resolveLinks(file) !== resolveLinks(join(ROOT, name))) return shipped(name)?.equals(readFileSync(file)) ?? false;
  // A checkout is its own template, so only git knows what was shipped.
  const committed = spawnSync('git', ['show', `HEAD:./${name}`], { cwd: ROOT });
  return committed.status === 0 && committed.stdout.equals(readFileSync(file));
}

/** Adds the prompt files that are missing, and the skills unless there is a skills folder. Says whether it wrote any. */
export async function fillWorkspace(workspace: string): Promise<boolean> {
  const wantsSkills = !existsSync(join(workspace, 'skills')) && existsSync(join(ROOT, 'workspace/skills'));
  const skills = wantsSkills ? readdirSync(join(ROOT, 'workspace/skills'), { recursive: true, encoding: 'utf8' }) : [];
  let wrote = false;
  for (const name of ['IDENTITY.md', 'AGENT.md', 'MEMORY.md', ...skills.map((path) => `skills/${path}`)]) {
    const content = existsSync(join(workspace, name)) ? undefined : shipped(`workspace/${name}`);
    if (content) await writeAtomically(join(workspace, name), content, name === 'MEMORY.md' ? 0o600 : 0o644);
    wrote ||= content !== undefined;
  }
  return wrote;
}
