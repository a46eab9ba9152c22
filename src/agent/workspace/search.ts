import type { Stats } from 'node:fs';
import { readdir } from 'node:fs/promises';
import { basename, join, relative } from 'node:path';
import picomatch from 'picomatch';
import { withTimeLimit } from '../../util/abort.ts';
import { type Clock, SECOND } from '../../util/clock.ts';
import { asText, explain, readBytes } from '../../util/content.ts';
import { UserError } from '../../util/errors.ts';
import { type Match, withMatcher } from '../../util/matcher.ts';
import { plural, shorten } from '../../util/text.ts';
import type { Fence, Place } from './paths.ts';
import { statOf } from './stamp.ts';

const MAX_ENTRIES = 50_000;
const MAX_RESULTS = 500;
const MAX_SECONDS = 20;
const MAX_LINE_LENGTH = 300;
const UNSEARCHED = ['.git', 'node_modules'];

interface Entry {
  /** As it is called in its folder, which for a link is not where it leads. */
  path: string;
  place: Place;
  stats: Stats;
}

export interface SearchContext {
  fence: Fence;
  clock: Clock;
  signal: AbortSignal;
}

/** What a folder holds, by name, less whatever the chat may not reach. */
async function entriesOf(fence: Fence, folder: Place, path: string): Promise<Entry[]> {
  const names = await readdir(folder.real).catch((error: unknown) => {
    throw explain(error, folder);
  });
  return names
    .sort()
    .slice(0, MAX_ENTRIES + 1)
    .flatMap((name) => {
      const verdict = fence.judge(join(folder.real, name));
      if (verdict.kind !== 'allowed') return [];
      const stats = statOf(verdict.place.real);
      return stats ? [{ path: join(path, name), place: verdict.place, stats }] : [];
    });
}

async function filesUnder({ fence, signal }: SearchContext, start: Place): Promise<Entry[]> {
  const stats = statOf(start.real);
  if (stats?.isFile()) return [{ path: start.name, place: start, stats }];
  const files: Entry[] = [];
  let seen = 0;

  async function visit(entries: Entry[], above: readonly string[]): Promise<void> {
    signal.throwIfAborted();
    seen += entries.length;
    if (seen > MAX_ENTRIES)
      throw new UserError(`${start.name} holds over ${plural(MAX_ENTRIES, 'file')}. Name a folder in it as path.`);
    for (const entry of entries) {
      const { path, place } = entry;
      if (entry.stats.isFile()) files.push(entry);
      if (!entry.stats.isDirectory() || above.includes(place.real) || UNSEARCHED.includes(basename(path))) continue;
      await visit(await entriesOf(fence, place, path).catch(() => []), [...above, place.real]);
    }
  }

  await visit(await entriesOf(fence, start, start.name), [start.real]);
  return files;
}

function report(lines: readonly string[], none: string): string {
  if (lines.length <= MAX_RESULTS) return lines.join('\n') || none;
  return [
    ...lines.slice(0, MAX_RESULTS),
    `[Only the first ${MAX_RESULTS} are shown. Narrow it with a path or pattern.]`,
  ].join('\n');
}

function inTime(
  context: SearchContext,
  work: (context: SearchContext, match: Match) => Promise<string>,
): Promise<string> {
  const message = `The search was stopped after ${MAX_SECONDS} seconds. Use a simpler pattern or a smaller folder.`;
  return withTimeLimit({ clock: context.clock, ms: MAX_SECONDS * SECOND, stop: context.signal, message }, (signal) =>
    withMatcher(signal, (match) => work({ ...context, signal }, match)),
  );
}

async function filesLike(
  context: SearchContext,
  match: Match,
  start: Place,
  glob: string,
  anyDepth: boolean,
): Promise<Entry[]> {
  const files = await filesUnder(context, start);
  const { root } = context.fence;
  const fromTop = glob.startsWith('/');
  const pattern = (glob.startsWith(`${root}/`) ? glob.slice(root.length) : glob).replace(/^\/+/, '') || '*';
  const names = files.map(({ path }) => {
    if (anyDepth && !glob.includes('/')) return basename(path);
    return fromTop ? path : relative(start.name, path) || basename(path);
  });
  const found = await match(picomatch.makeRe(pattern, { dot: true }), names);
  return found.flatMap(({ index }) => files[index] ?? []);
}

export async function listFolder({ fence }: SearchContext, path: string): Promise<string> {
  const folder = fence.locate(path);
  const own = statOf(folder.real);
  const entries = own?.isFile() ? [{ path: folder.name, stats: own }] : await entriesOf(fence, folder, folder.name);
  const lines = entries.map(({ path, stats }) =>
    stats.isDirectory() ? `${path}/` : `${path} (${plural(stats.size, 'byte')})`,
  );
  return report(lines, `${folder.name} is empty.`);
}

export function findFiles(outer: SearchContext, query: { pattern: string; path: string }): Promise<string> {
  return inTime(outer, async (context, match) => {
    const files = await filesLike(context, match, context.fence.locate(query.path), query.pattern, false);
    return report(
      files.map(({ path }) => path),
      'No file matches. To look in every folder, begin the pattern with **/.',
    );
  });
}

/** Lower case alone matches either case. What is no regular expression, such as `f(x`, is looked for as it is. */
function toRegExp(pattern: string): RegExp {
  const source = pattern.replace(/^\(\?i\)/, '');
  const flags = source !== pattern || !/\p{Lu}/u.test(source.replace(/\\(p\{\w+\}|.)/g, '')) ? 'i' : '';
  try {
    return new RegExp(source, /\\p\{/i.test(source) ? `${flags}u` : flags);
  } catch {
    return new RegExp(source.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&'), flags);
  }
}

/** The part of a long line that holds the match. */
function around(line: string, at: number): string {
  const from = line.length <= MAX_LINE_LENGTH ? 0 : Math.max(0, at - MAX_LINE_LENGTH / 3);
  return shorten(from > 0 ? `…${line.slice(from).toWellFormed()}` : line, MAX_LINE_LENGTH);
}

export function findText(
  outer: SearchContext,
  query: { pattern: string; path: string; glob: string },
): Promise<string> {
  const pattern = toRegExp(query.pattern);
  return inTime(outer, async (context, match) => {
    const hits: string[] = [];
    const unread: string[] = [];
    for (const { path, place } of await filesLike(context, match, context.fence.locate(query.path), query.glob, true)) {
      if (hits.length > MAX_RESULTS) break;
      context.signal.throwIfAborted();
      const bytes = await readBytes(place).catch(() => void unread.push(path));
      const lines = bytes && asText(bytes)?.text.split('\n');
      if (!lines) continue;
      for (const { index, at } of (await match(pattern, lines)).slice(0, MAX_RESULTS + 1)) {
        hits.push(`${path}:${index + 1}: ${around(lines[index] ?? '', at)}`);
      }
    }
    const skipped =
      unread.length > 0 ? `\n[Too large or unreadable: ${shorten(unread.join(', '), MAX_LINE_LENGTH)}]` : '';
    return report(hits, 'No line matches.') + skipped;
  });
}
