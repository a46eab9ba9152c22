import { lstatSync, readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { join } from 'node:path';

/** Every file under a folder with its text, and every link with its target. */
export function filesUnder(dir: string, prefix = ''): Record<string, string> {
  const entries = readdirSync(dir).flatMap((name) => {
    const [path, stats] = [join(dir, name), lstatSync(join(dir, name))];
    if (stats.isDirectory()) return Object.entries(filesUnder(path, `${prefix}${name}/`));
    return [[prefix + name, stats.isSymbolicLink() ? `-> ${readlinkSync(path)}` : readFileSync(path, 'utf8')]];
  });
  return Object.fromEntries(entries);
}
