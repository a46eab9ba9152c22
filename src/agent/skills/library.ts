import { basename, delimiter, dirname, isAbsolute, join, relative } from 'node:path';
import type { LoadedConfig } from '../../config/config.ts';
import { isInside, resolveLinks } from '../../util/files.ts';
import { oneLine } from '../../util/text.ts';
import { createFence, type Fence } from '../workspace/paths.ts';
import { isUnchanged, type Stamp, takeStamp } from '../workspace/stamp.ts';
import { discover, isSkillFile, type Reading, readSkillFile } from './discover.ts';
import { type Host, unmet } from './requirements.ts';
import { type Skill, slugOf } from './skill.ts';

/** Where installers put skills, in the workspace. Of two with one name, the earlier wins. */
const SKILL_FOLDERS = ['skills', '.agents/skills', '.claude/skills'];

/** A line of `/skills` and `conure skills list`. */
export interface SkillStatus {
  name: string;
  description: string;
  available: boolean;
  reason?: string;
  /** From the workspace's top. */
  file: string;
  warnings?: string[];
}

export interface UsableSkill extends Skill {
  /** Absolute, with links resolved. */
  folder: string;
  /** False when a link leads out of the workspace, where no tool can reach its other files. */
  inWorkspace: boolean;
  changedAt: number;
}

export interface Shelf {
  statuses: readonly SkillStatus[];
  /** By slug. */
  usable: ReadonlyMap<string, UsableSkill>;
}

/** A link may lead to a skill anywhere, as installers make them, but never turn some other file into one. */
function readIfAllowed(fence: Fence, file: string): Reading {
  const { kind } = fence.judge(file);
  if (kind === 'allowed' || (kind === 'outside' && isSkillFile(resolveLinks(file)))) return readSkillFile(file);
  return { kind: 'broken', reason: 'it leads to a file that is closed to the agent; put a copy of the skill here' };
}

/** Empty when nothing stands in its way. `twin` is the folder of a usable skill with the same name. */
function whyUnusable(skill: Skill, host: Host, twin: string | undefined): string {
  if (!host.config.skills.enabled) return 'skills are off (set skills.enabled)';
  if (twin !== undefined) return `the skill in ${twin} has the same name; rename one`;
  return oneLine(unmet(skill.requires, host).join('; '));
}

/** Looks for programs on the PATH, and adds to `stamps` each place that was looked at. */
function programFinder(path: string | undefined, stamps: Stamp[]): Host['hasProgram'] {
  const folders = (path ?? '').split(delimiter).filter((folder) => isAbsolute(folder));
  const known = new Map<string, boolean>();
  const isIn = (folder: string, name: string): boolean => {
    const stamp = takeStamp(join(folder, name));
    stamps.push(stamp);
    return Boolean(stamp.stats?.isFile() && stamp.stats.mode & 0o111);
  };
  return (name) => {
    if (!known.has(name)) known.set(name, basename(name) === name && folders.some((folder) => isIn(folder, name)));
    return known.get(name) === true;
  };
}

/**
 * Gives the skills as they are on disk at this moment. While nothing has changed that costs one `stat` a skill
 * and gives the same object; after a change, only the changed files are read.
 */
export function createLibrary(loaded: LoadedConfig): () => Shelf {
  const { config, env } = loaded;
  let readings = new Map<string, { stamp: Stamp; reading: Reading }>();
  let last: { stamps: Stamp[]; shelf: Shelf } | undefined;

  function scan(): { stamps: Stamp[]; shelf: Shelf } {
    const fence = createFence(loaded, false);
    const roots = SKILL_FOLDERS.map((folder) => join(fence.root, folder));
    const { files, problems, stamps } = discover(roots, { rootCanBeSkill: false });
    const host: Host = { config, env, platform: process.platform, hasProgram: programFinder(env.PATH, stamps) };
    const statuses: SkillStatus[] = [];
    const usable = new Map<string, UsableSkill>();
    const addBroken = (folder: string, path: string, reason: string): number =>
      statuses.push({
        name: basename(folder),
        description: '',
        available: false,
        reason,
        file: relative(fence.root, path),
      });

    const before = readings;
    readings = new Map();
    for (const file of files) {
      const known = before.get(file);
      const entry =
        known && isUnchanged(known.stamp) ? known : { stamp: takeStamp(file), reading: readIfAllowed(fence, file) };
      readings.set(file, entry);
      stamps.push(entry.stamp);
      if (entry.reading.kind === 'broken') {
        addBroken(dirname(file), file, entry.reading.reason);
        continue;
      }
      const { skill } = entry.reading;
      const folder = resolveLinks(dirname(file));
      const inWorkspace = isInside(fence.root, folder);
      const twin = usable.get(slugOf(skill.name));
      const reason = whyUnusable(skill, host, twin && relative(fence.root, twin.folder));
      if (!reason)
        usable.set(slugOf(skill.name), { ...skill, folder, inWorkspace, changedAt: entry.stamp.stats?.ctimeMs ?? 0 });

      const withheld = skill.requires.env.filter((name) => !config.skills.env.includes(name));
      const warnings = [...skill.warnings];
      if (!reason && withheld.length > 0)
        warnings.push(`its scripts get ${withheld.join(', ')} only once skills.env lists it`);
      if (!inWorkspace) warnings.push('it is linked from outside the workspace, so its other files cannot be used');
      statuses.push({
        name: skill.name,
        description: skill.description,
        available: !reason,
        ...(reason && { reason }),
        file: relative(fence.root, file),
        ...(warnings.length > 0 && { warnings }),
      });
    }
    for (const { path, reason } of problems) addBroken(path, path, reason);
    return { stamps, shelf: { statuses: statuses.sort(byName), usable } };
  }

  return () => {
    if (!last?.stamps.every(isUnchanged)) last = scan();
    return last.shelf;
  };
}

export function byName(a: { name: string }, b: { name: string }): number {
  return Number(a.name > b.name) - Number(a.name < b.name);
}
