import { copyFileSync, lstatSync, mkdirSync, mkdtempSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, dirname, join, relative } from 'node:path';
import { MB, megabytes } from '../../util/content.ts';
import { messageOf, UserError } from '../../util/errors.ts';
import { isInside, resolveLinks } from '../../util/files.ts';
import { plural } from '../../util/text.ts';
import { statOf } from '../workspace/stamp.ts';
import { CLUTTER, discover, readSkillFile, STAGING_PREFIX } from './discover.ts';
import { type Skill, slugOf } from './skill.ts';
import { fetchSource, type Source } from './source.ts';

const MAX_FILES = 5000;
const MAX_BYTES = 200 * MB;

export interface InstallOptions {
  /** Take only the skills of these names. */
  only?: readonly string[];
  /** Replace a skill that is there already. */
  force?: boolean;
}

type Installation =
  { kind: 'added'; skill: Skill; folder: string; leftOut: string[] } | { kind: 'failed'; file: string; reason: string };

/** Copies files, and what links lead to within `top`. Gives the paths that were left out. */
function copyTree(from: string, to: string, top: string): string[] {
  const leftOut: string[] = [];
  const total = { files: 0, bytes: 0 };

  function copy(path: string, above: readonly string[]): void {
    const real = resolveLinks(join(from, path));
    const stats = isInside(top, real) && !above.includes(real) ? statOf(real) : undefined;
    total.files += 1;
    total.bytes += stats?.size ?? 0;
    if (total.files > MAX_FILES || total.bytes > MAX_BYTES) {
      throw new UserError(`it is over the limit of ${plural(MAX_FILES, 'file')} or ${megabytes(MAX_BYTES)}`);
    }
    if (stats?.isFile()) copyFileSync(real, join(to, path));
    else if (!stats?.isDirectory()) leftOut.push(path);
    else {
      const names = readdirSync(real).filter((name) => !CLUTTER.includes(name));
      mkdirSync(join(to, path));
      for (const name of names) {
        // Beside a skill on someone's own disk, this holds their keys, and the agent can read a skill's files.
        if (name === '.env') leftOut.push(join(path, name));
        else copy(join(path, name), [...above, real]);
      }
    }
  }

  copy('', []);
  return leftOut;
}

/** The copy is made aside and then moved in, so that a running Conure never sees half a skill. */
function place(from: string, top: string, folder: string): string[] {
  mkdirSync(dirname(folder), { recursive: true });
  const staging = mkdtempSync(join(dirname(folder), STAGING_PREFIX));
  try {
    const leftOut = copyTree(from, join(staging, 'new'), top);
    if (lstatSync(folder, { throwIfNoEntry: false })) renameSync(folder, join(staging, 'old'));
    renameSync(join(staging, 'new'), folder);
    return leftOut;
  } finally {
    rmSync(staging, { recursive: true, force: true });
  }
}

function installFrom(
  { folder: start, top }: Source,
  skillsFolder: string,
  { only, force }: InstallOptions,
): Installation[] {
  const found = discover([start], { rootCanBeSkill: true })
    .files.filter((file) => isInside(top, resolveLinks(file)))
    .map((file) => ({ file, reading: readSkillFile(file) }))
    .map((entry) => ({
      ...entry,
      slug: slugOf(entry.reading.kind === 'skill' ? entry.reading.skill.name : basename(dirname(entry.file))),
    }));
  if (found.length === 0) throw new UserError('There is no SKILL.md in that source.');
  const unknown = only?.find((name) => !found.some(({ slug }) => slug === slugOf(name)));
  if (unknown !== undefined) {
    throw new UserError(`That source has no skill ${unknown}. It has: ${found.map(({ slug }) => slug).join(', ')}.`, 2);
  }

  const added = new Set<string>();
  return found.flatMap(({ file, reading, slug }): Installation | [] => {
    // Repositories often hold the same skill once for each assistant.
    if (added.has(slug) || (only && !only.some((name) => slugOf(name) === slug))) return [];
    const failed = (reason: string): Installation => ({ kind: 'failed', file: relative(start, file), reason });
    if (reading.kind === 'broken') return failed(reading.reason);
    if (!slug) return failed('its name has no letter or digit');
    const folder = join(skillsFolder, slug);
    if (!force && statOf(folder)) return failed(`${slug} is there already; --force replaces it`);
    try {
      const leftOut = place(dirname(file), top, folder);
      added.add(slug);
      return { kind: 'added', skill: reading.skill, folder, leftOut };
    } catch (error) {
      return failed(messageOf(error));
    }
  });
}

/** Copies the skills of a folder or a git repository into `skillsFolder`. Nothing in them is run. */
export async function installSkills(
  source: string,
  skillsFolder: string,
  options: InstallOptions,
): Promise<Installation[]> {
  const scratch = mkdtempSync(join(tmpdir(), 'conure-skill-'));
  try {
    return installFrom(await fetchSource(source, scratch), skillsFolder, options);
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}
