import { cpSync, existsSync, mkdirSync, mkdtempSync, readdirSync, renameSync, rmSync, statSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { DATABASE_FILE, lockDataFolder } from '../store/sqlite/connection.ts';
import { verifyDatabase } from '../store/sqlite/snapshot.ts';
import { codeOf, UserError } from '../util/errors.ts';
import { type Layout, type Manifest, ownEntries, PARTS } from './layout.ts';
import { type Link, unpack } from './unpack.ts';

interface Restored {
  manifest: Manifest;
  /** Where the replaced files are, if there were any. */
  keptIn?: string;
  unmadeLinks: Link[];
}

function move(from: string, to: string): void {
  mkdirSync(dirname(to), { recursive: true });
  try {
    renameSync(from, to);
  } catch (error) {
    if (codeOf(error) !== 'EXDEV') throw error;
    cpSync(from, to, { recursive: true, verbatimSymlinks: true, preserveTimestamps: true });
    rmSync(from, { recursive: true });
  }
}

/** Swaps the folders' contents, not the folders, which may be mount points. A failure puts everything back. */
function swap(layout: Layout, stage: string): string | undefined {
  const stamp = new Date().toISOString().replace(/[-:.]/g, '');
  const keptIn = join(layout.roots.data, `replaced-${stamp}`);
  const moves: [from: string, to: string][] = [];
  const step = (from: string, to: string): void => {
    move(from, to);
    moves.push([from, to]);
  };
  const bringIn = (from: string, to: string): void => {
    for (const name of existsSync(from) ? readdirSync(from) : []) {
      if (layout.isForeign(join(to, name))) continue;
      // A folder that is still there holds something foreign, so it is filled and not replaced.
      (existsSync(join(to, name)) ? bringIn : step)(join(from, name), join(to, name));
    }
  };
  try {
    for (const part of PARTS) {
      const root = layout.roots[part];
      for (const path of ownEntries(layout, root)) step(path, join(keptIn, part, relative(root, path)));
    }
    for (const part of PARTS) bringIn(join(stage, part), layout.roots[part]);
  } catch (error) {
    for (const [from, to] of moves.toReversed()) move(to, from);
    throw error;
  }
  return existsSync(keptIn) ? keptIn : undefined;
}

/** Replaces the data and the workspace, once the whole archive is known to be sound. */
export async function restoreBackup(layout: Layout, file: string): Promise<Restored> {
  if (!statSync(file, { throwIfNoEntry: false })?.isFile()) throw new UserError(`There is no file ${file}.`, 2);
  const unlock = lockDataFolder(layout.roots.data);
  const stage = mkdtempSync(join(layout.roots.data, '.restoring-'));
  try {
    const { manifest, unmadeLinks } = await unpack(file, stage);
    if (manifest.store !== layout.store) {
      const fix = layout.store === 'sqlite' ? 'Set store.url' : 'Remove store.url';
      throw new UserError(
        `The backup was made with ${manifest.store}, and this config uses ${layout.store}. ${fix} first.`,
      );
    }
    const database = join(stage, 'data', DATABASE_FILE);
    if (existsSync(database)) verifyDatabase(database, "The backup's database");
    return { manifest, unmadeLinks, keptIn: swap(layout, stage) };
  } finally {
    rmSync(stage, { recursive: true, force: true });
    unlock();
  }
}
