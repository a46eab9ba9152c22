import { randomBytes } from 'node:crypto';
import {
  appendFileSync,
  closeSync,
  fstatSync,
  openSync,
  readlinkSync,
  readSync,
  realpathSync,
  statSync,
} from 'node:fs';
import { mkdir, open, rename, rm } from 'node:fs/promises';
import { basename, dirname, isAbsolute, join, relative, sep } from 'node:path';

/** Replaces a file so that a reader or a crash sees the old content or the new. An existing file keeps its mode. */
export async function writeAtomically(file: string, content: string | Uint8Array, mode = 0o644): Promise<void> {
  await mkdir(dirname(file), { recursive: true });
  const temporary = join(dirname(file), `.${randomBytes(6).toString('hex')}.tmp`);
  try {
    const handle = await open(temporary, 'wx', statSync(file, { throwIfNoEntry: false })?.mode ?? mode);
    try {
      await handle.writeFile(content);
      await handle.sync();
    } finally {
      await handle.close();
    }
    await rename(temporary, file);
  } catch (error) {
    await rm(temporary, { force: true });
    throw error;
  }
}

/** Appends one JSON line to an owner-only file. A torn last line is closed first, so that it spoils no other. */
export function appendJsonLine(file: string, record: unknown): void {
  const descriptor = openSync(file, 'a+', 0o600);
  try {
    const { size } = fstatSync(descriptor);
    const last = Buffer.from('\n');
    if (size > 0) readSync(descriptor, last, 0, 1, size - 1);
    appendFileSync(descriptor, `${last[0] === 0x0a ? '' : '\n'}${JSON.stringify(record)}\n`);
  } finally {
    closeSync(descriptor);
  }
}

/** Whether `path` is `folder` or lies under it. Both must be absolute, with links resolved. */
export function isInside(folder: string, path: string): boolean {
  const route = relative(folder, path);
  return route !== '..' && !route.startsWith(`..${sep}`) && !isAbsolute(route);
}

const MAX_LINK_HOPS = 40;

/** Where an absolute path leads once links are resolved, also when its end, or a link's target, does not exist yet. */
export function resolveLinks(path: string, hops = 0): string {
  try {
    return realpathSync.native(path);
  } catch {
    if (dirname(path) === path) return path;
  }
  const parent = resolveLinks(dirname(path), hops);
  const leaf = join(parent, basename(path));
  try {
    const target = readlinkSync(leaf);
    return hops < MAX_LINK_HOPS
      ? resolveLinks(isAbsolute(target) ? target : `${parent}${sep}${target}`, hops + 1)
      : leaf;
  } catch {
    return leaf;
  }
}
