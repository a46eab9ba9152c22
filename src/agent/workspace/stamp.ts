import { type Stats, statSync } from 'node:fs';

/** Follows links. Undefined for whatever cannot be reached. */
export function statOf(path: string): Stats | undefined {
  try {
    return statSync(path, { throwIfNoEntry: false });
  } catch {
    return undefined;
  }
}

/** What a file or folder looked like just before it was read. */
export interface Stamp {
  path: string;
  stats: Stats | undefined;
  /** False when it had only just changed: a second change in the same tick of the file system's clock would not show. */
  settled: boolean;
}

const FINE_TICK_MS = 25;
const COARSE_TICK_MS = 2000;

export function takeStamp(path: string): Stamp {
  // File times come from the machine's clock, never from an injected one.
  const now = Date.now();
  const stats = statOf(path);
  if (!stats) return { path, stats, settled: true };
  const tick = stats.ctimeMs % 1000 === 0 ? COARSE_TICK_MS : FINE_TICK_MS;
  return { path, stats, settled: Math.abs(now - stats.ctimeMs) > tick };
}

/** One `stat`. Unlike a watcher's events, it is never late and works on every kind of mount. */
export function isUnchanged({ path, stats: then, settled }: Stamp): boolean {
  const now = statOf(path);
  if (!now || !then) return now === then;
  return (
    settled &&
    now.ino === then.ino &&
    now.size === then.size &&
    now.ctimeMs === then.ctimeMs &&
    now.mtimeMs === then.mtimeMs
  );
}
