import { readdir, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';

/** Removes a folder's files that were last written before `before`, then the oldest ones past `maxBytes` in all. */
export async function prune(
  folder: string,
  before: number,
  maxBytes = Infinity,
  spared: readonly string[] = [],
): Promise<void> {
  const files: { path: string; size: number; mtimeMs: number }[] = [];
  for (const name of await readdir(folder).catch(() => [])) {
    const stats = await stat(join(folder, name)).catch(() => undefined);
    if (stats?.isFile()) files.push({ path: join(folder, name), size: stats.size, mtimeMs: stats.mtimeMs });
  }
  let total = 0;
  for (const { path, size, mtimeMs } of files.sort((a, b) => b.mtimeMs - a.mtimeMs)) {
    total += size;
    if ((mtimeMs < before || total > maxBytes) && !spared.includes(path)) await rm(path, { force: true });
  }
}
