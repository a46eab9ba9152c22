import { existsSync, mkdirSync, readFileSync, rmSync, statfsSync, symlinkSync } from 'node:fs';
import { dirname, join, posix } from 'node:path';
import { extract, list, type ReadEntry } from 'tar';
import { messageOf, UserError } from '../util/errors.ts';
import { isInside, resolveLinks } from '../util/files.ts';
import { parseJson } from '../util/json.ts';
import { revealHidden } from '../util/text.ts';
import { BACKUP_VERSION, MANIFEST, type Manifest, manifestSchema } from './layout.ts';

export interface Link {
  path: string;
  target: string;
}

/** The free space is the limit on size: a log or a database can be a thousand times its packed size. */
const READING = { strict: true, maxDecompressionRatio: Number.POSITIVE_INFINITY };
const MAX_ENTRIES = 2_000_000;

const isExpected = ({ path, type }: ReadEntry): boolean =>
  (path === MANIFEST || /^(data|workspace)\//.test(path)) &&
  !path.split('/').includes('..') &&
  ['File', 'Directory', 'SymbolicLink'].includes(type);

/** Reads the archive through without writing anything, and refuses all of it for one entry that is out of place. */
async function survey(file: string, freeBytes: number): Promise<Link[]> {
  const links: Link[] = [];
  let [bytes, count] = [0, 0];
  let stray: string | undefined;
  const onReadEntry = (entry: ReadEntry): void => {
    bytes += entry.size;
    if (++count > MAX_ENTRIES || !isExpected(entry)) stray ??= entry.path;
    else if (entry.type === 'SymbolicLink') links.push({ path: entry.path, target: entry.linkpath ?? '' });
  };
  await list({ file, ...READING, onReadEntry });
  if (count > MAX_ENTRIES) throw new Error(`it has over ${MAX_ENTRIES} entries`);
  if (stray !== undefined) throw new Error(`"${revealHidden(stray)}" has no place in one`);
  if (bytes > freeBytes) throw new UserError(`The backup needs ${bytes} bytes, and ${freeBytes} are free. Make room.`);
  return links;
}

/** Makes the links that stay in the workspace, once nothing more can be written through them. Returns the others. */
function makeLinks(stage: string, links: readonly Link[]): Link[] {
  const made = new Set<Link>();
  for (const link of links) {
    const [path, route] = [
      join(stage, link.path),
      posix.join(posix.dirname(link.path).slice('workspace/'.length), link.target),
    ];
    const isPlain = link.path.startsWith('workspace/') && resolveLinks(path) === path && !existsSync(path);
    if (!isPlain || posix.isAbsolute(link.target) || route.split('/')[0] === '..') continue;
    mkdirSync(dirname(path), { recursive: true });
    symlinkSync(link.target, path);
    made.add(link);
  }
  // Links that each look harmless can lead out together.
  const escaping = [...made].filter(({ path }) => !isInside(join(stage, 'workspace'), resolveLinks(join(stage, path))));
  for (const link of escaping) {
    rmSync(join(stage, link.path));
    made.delete(link);
  }
  return links.filter((link) => !made.has(link));
}

/** Unpacks a backup into the empty folder `stage`, trusting none of its paths, modes or owners. */
export async function unpack(file: string, stage: string): Promise<{ manifest: Manifest; unmadeLinks: Link[] }> {
  try {
    const { bavail, bsize } = statfsSync(stage);
    const links = await survey(file, bavail * bsize);
    await extract({
      file,
      ...READING,
      cwd: stage,
      preserveOwner: false,
      filter(_, found) {
        const entry = found as ReadEntry;
        entry.mode = entry.type === 'Directory' || (entry.mode ?? 0) & 0o100 ? 0o700 : 0o600;
        return isExpected(entry) && entry.type !== 'SymbolicLink';
      },
    });
    const text = existsSync(join(stage, MANIFEST)) ? readFileSync(join(stage, MANIFEST), 'utf8') : '';
    const { v } = manifestSchema.pick({ v: true }).safeParse(parseJson(text)).data ?? {};
    if (v === undefined) throw new Error(`it has no ${MANIFEST}`);
    if (v > BACKUP_VERSION)
      throw new UserError(`${file} is a version ${v} backup, from a newer Conure. Upgrade Conure.`);
    return { manifest: manifestSchema.parse(parseJson(text)), unmadeLinks: makeLinks(stage, links) };
  } catch (error) {
    if (error instanceof UserError) throw error;
    throw new UserError(`${file} is no whole backup of Conure's: ${messageOf(error)}. Nothing was changed.`);
  }
}
