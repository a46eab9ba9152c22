import { constants, createWriteStream, existsSync, lstatSync } from 'node:fs';
import { copyFile, mkdir, mkdtemp, readdir, readlink, rename, rm, symlink, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { create } from 'tar';
import { DATABASE_FILE } from '../store/sqlite/connection.ts';
import { ATTACHMENTS_FOLDER } from '../store/sqlite/files.ts';
import { snapshotDatabase } from '../store/sqlite/snapshot.ts';
import { codeOf, UserError } from '../util/errors.ts';
import { isInside, resolveLinks } from '../util/files.ts';
import { BACKUP_VERSION, type Layout, MANIFEST, type Manifest, PARTS } from './layout.ts';

/** Copies what is not at `to` yet. Links stay links; pipes and sockets, and what vanishes meanwhile, are passed over. */
async function copyTree(from: string, to: string, skips: (path: string) => boolean): Promise<void> {
  try {
    const stats = lstatSync(from);
    if (stats.isSymbolicLink()) await symlink(await readlink(from), to);
    else if (stats.isFile()) await copyFile(from, to, constants.COPYFILE_EXCL | constants.COPYFILE_FICLONE);
    else if (stats.isDirectory()) {
      await mkdir(to, { recursive: true });
      for (const name of await readdir(from)) {
        if (!skips(join(from, name))) await copyTree(join(from, name), join(to, name), skips);
      }
    }
  } catch (error) {
    if (codeOf(error) !== 'ENOENT' && codeOf(error) !== 'EEXIST') throw error;
  }
}

/** Everything is copied first, because a file that changes size while it is packed would spoil the archive. */
async function gather({ roots, store, isForeign }: Layout, stage: string): Promise<void> {
  const database = join(roots.data, DATABASE_FILE);
  const skips = (path: string): boolean => isForeign(path) || path.startsWith(database);
  // So that the folders are private also when `tar` unpacks them.
  for (const part of PARTS) await mkdir(join(stage, part), 0o700);
  // Attachments never change, but come and go. Copied before and after the snapshot, they include those that it names.
  await copyTree(join(roots.data, ATTACHMENTS_FOLDER), join(stage, 'data', ATTACHMENTS_FOLDER), skips);
  if (store === 'sqlite' && existsSync(database)) snapshotDatabase(database, join(stage, 'data', DATABASE_FILE));
  for (const part of PARTS) await copyTree(roots[part], join(stage, part), skips);
  const manifest: Manifest = { v: BACKUP_VERSION, created_at: new Date().toISOString(), store };
  await writeFile(join(stage, MANIFEST), `${JSON.stringify(manifest)}\n`);
}

/** Writes an owner-only archive, which appears whole or not at all. */
export async function writeBackup(layout: Layout, file: string): Promise<void> {
  if (existsSync(file)) throw new UserError(`${file} exists already. Name a new file.`, 2);
  if (Object.values(layout.roots).some((root) => isInside(root, resolveLinks(file)))) {
    throw new UserError('A backup cannot lie in the folders that it saves. Name a file outside them.', 2);
  }
  await mkdir(dirname(file), { recursive: true });
  const stage = await mkdtemp(join(dirname(file), '.conure-backup-'));
  try {
    await gather(layout, stage);
    const packed = join(stage, 'packed');
    await pipeline(
      create({ cwd: stage, gzip: true, portable: true, strict: true }, [MANIFEST, ...PARTS]),
      createWriteStream(packed, { mode: 0o600, flush: true }),
    );
    await rename(packed, file);
  } finally {
    await rm(stage, { recursive: true, force: true });
  }
}
