import { type Dirent, readdirSync, readFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { decodeText } from '../../util/decode.ts';
import { codeOf, messageOf } from '../../util/errors.ts';
import { resolveLinks } from '../../util/files.ts';
import { oneLine, plural } from '../../util/text.ts';
import { type Stamp, statOf, takeStamp } from '../workspace/stamp.ts';
import { parseSkill, type Skill } from './skill.ts';

const MAX_DEPTH = 6;
const MAX_FOLDERS = 10_000;
const MAX_SKILL_BYTES = 256_000;

/** Folders that hold no skill and no part of one. */
export const CLUTTER: readonly string[] = ['.git', 'node_modules', '__MACOSX', '__pycache__', '.venv'];

/** Begins the name of a folder that holds a skill while it is being copied in. */
export const STAGING_PREFIX = '.adding-';

function isSearched(entry: Dirent): boolean {
  if (CLUTTER.includes(entry.name) || entry.name.startsWith(STAGING_PREFIX)) return false;
  return entry.isDirectory() || entry.isSymbolicLink();
}

export function isSkillFile(path: string): boolean {
  return basename(path).toLowerCase() === 'skill.md';
}

interface Discovery {
  /** Each skill's file, shallow ones first and then by name. */
  files: string[];
  /** Folders that could not be searched. */
  problems: { path: string; reason: string }[];
  /** While these and the files are unchanged, a new search would find the same. */
  stamps: Stamp[];
}

/** Finds skills in and under `roots`, through links. What lies inside a skill's folder is that skill's own. */
export function discover(roots: readonly string[], { rootCanBeSkill }: { rootCanBeSkill: boolean }): Discovery {
  const found: Discovery = { files: [], problems: [], stamps: [] };
  const visited = new Set<string>();

  function visit(folder: string, depth: number): string[] {
    const stamp = takeStamp(folder);
    const real = resolveLinks(folder);
    if (!stamp.stats?.isDirectory() || visited.has(real)) {
      found.stamps.push(stamp);
      return [];
    }
    visited.add(real);
    try {
      const entries = readdirSync(folder, { withFileTypes: true }).sort((a, b) => (a.name < b.name ? -1 : 1));
      const file = entries.find(({ name }) => isSkillFile(name));
      if (file) found.files.push(join(folder, file.name));
      if (file && (depth > 0 || rootCanBeSkill) && statOf(join(folder, file.name))) return [];
      found.stamps.push(stamp);
      return entries.filter(isSearched).map(({ name }) => join(folder, name));
    } catch (error) {
      found.stamps.push(stamp);
      found.problems.push({ path: folder, reason: `the folder cannot be read (${codeOf(error)})` });
      return [];
    }
  }

  for (const root of roots) {
    let level = [root];
    for (let depth = 0; depth <= MAX_DEPTH && level.length > 0; depth++) {
      const room = MAX_FOLDERS - visited.size;
      const tooMany = level.length > room;
      level = level.slice(0, room).flatMap((folder) => visit(folder, depth));
      if (!tooMany) continue;
      found.problems.push({ path: root, reason: `only the first ${plural(MAX_FOLDERS, 'folder')} were searched` });
      break;
    }
  }
  return found;
}

export type Reading = { kind: 'skill'; skill: Skill } | { kind: 'broken'; reason: string };

export function readSkillFile(file: string): Reading {
  const stats = statOf(file);
  if (!stats?.isFile()) return { kind: 'broken', reason: 'it is not an ordinary file, or a link to one' };
  if (stats.size > MAX_SKILL_BYTES) {
    return { kind: 'broken', reason: `it is over ${plural(MAX_SKILL_BYTES, 'byte')}; move details to files beside it` };
  }
  try {
    const { text, encoding } = decodeText(readFileSync(file));
    const skill = parseSkill(text, basename(dirname(file)));
    if (encoding === 'windows-1252') skill.warnings.push('it is not valid UTF-8, so it was read as Windows-1252');
    return { kind: 'skill', skill };
  } catch (error) {
    return { kind: 'broken', reason: oneLine(messageOf(error)) };
  }
}
