import { existsSync, type Stats } from 'node:fs';
import { dirname, isAbsolute, join, relative, resolve, sep } from 'node:path';
import type { LoadedConfig } from '../../config/config.ts';
import { UserError } from '../../util/errors.ts';
import { isInside, resolveLinks } from '../../util/files.ts';
import { statOf } from './stamp.ts';

export const MEMORY_FILE = 'MEMORY.md';

/** Where CianaParrot left its chat logs, in a workspace that is used in place. */
export const OLD_LOGS = 'sessions';

/** A path that passed the checks. */
export interface Place {
  /** Absolute, with links resolved. */
  real: string;
  /** From the workspace's top, as the model is shown it. */
  name: string;
  isMemory: boolean;
}

export type Verdict = { kind: 'allowed'; place: Place } | { kind: 'outside' | 'secret' | 'private' };

const REFUSALS = {
  outside: 'is outside the workspace. Use a path inside it, such as notes/plan.md.',
  secret: "belongs to Conure's settings or data, which no tool can reach.",
  private: "can be reached only in an owner's private chat.",
} as const;

/** The workspace as one chat may see it. Links move, so make one for each use. */
export interface Fence {
  readonly root: string;
  /** Judges an absolute path by where it leads. */
  judge(path: string): Verdict;
  /** Finds a path as a model writes it, or throws a UserError that says why not. */
  locate(path: string): Place;
}

/** A file or folder, known by its place and also by its inode, since a hard link has another place. */
function landmark(path: string): { real: string; covers(real: string, stats: Stats | undefined): boolean } {
  const own = { real: resolveLinks(path), stats: statOf(path) };
  return {
    real: own.real,
    // Letter case is ignored, as some file systems do.
    covers: (real, stats) =>
      isInside(own.real.toLowerCase(), real.toLowerCase()) ||
      (stats !== undefined && stats.ino === own.stats?.ino && stats.dev === own.stats.dev),
  };
}

export function createFence({ config, file }: LoadedConfig, isPrivate: boolean): Fence {
  const { workspace, data_dir: dataDir } = config.agent;
  const root = resolveLinks(workspace);
  const beside = ['.env', 'config.local.yaml'].map((name) => join(dirname(file), name));
  const secrets = [file, `${file}.bak`, ...beside, dataDir]
    .map(landmark)
    // A data folder that holds the workspace closes everything around it, not the workspace itself.
    .filter(({ real }) => real === root || !isInside(real, root));
  const memory = landmark(join(root, MEMORY_FILE));
  const oldLogs = landmark(join(root, OLD_LOGS));

  function judge(path: string): Verdict {
    const real = resolveLinks(path);
    const stats = statOf(real);
    if (secrets.some((secret) => secret.covers(real, stats))) return { kind: 'secret' };
    if (!isPrivate && (memory.covers(real, stats) || oldLogs.covers(real, stats))) return { kind: 'private' };
    if (!isInside(root, real)) return { kind: 'outside' };
    return { kind: 'allowed', place: { real, name: relative(root, real) || '.', isMemory: real === memory.real } };
  }

  /** `/skills/x` starts at the workspace's top, unless its first folder exists only on the host, as in `/etc/hosts`. */
  function absolute(path: string): string {
    if (!isAbsolute(path)) return resolve(root, path);
    const normal = resolve(path);
    if (isInside(root, normal) || isInside(workspace, normal)) return normal;
    const first = normal.split(sep)[1] ?? '';
    return existsSync(join(root, first)) || !existsSync(join(sep, first)) ? join(root, normal) : normal;
  }

  function locate(path: string): Place {
    if (/\p{Cc}/u.test(path)) throw new UserError('A path cannot hold line breaks or other control characters.');
    const verdict: Verdict = /^~(\/|$)/.test(path) ? { kind: 'outside' } : judge(absolute(path));
    if (verdict.kind !== 'allowed') throw new UserError(`${path} ${REFUSALS[verdict.kind]}`);
    return verdict.place;
  }

  return { root, judge, locate };
}
