import { basename, dirname, isAbsolute, join, resolve } from 'node:path';
import { isInside } from '../../util/files.ts';
import { hasOption, isOption, wordSet } from './options.ts';
import { programName } from './wrappers.ts';

/** All that policy may know of the machine. */
export interface HostFacts {
  home: string;
  /** The target, if `path` is a symbolic link. */
  readLink(path: string): string | undefined;
  kindOf(path: string): 'file' | 'folder' | undefined;
  /** Whether a repository's index has a submodule under `folder`, or cannot be read. */
  hasSubmodule(repository: string, folder: string): boolean;
  /** The file that the gateway's PATH gives for a name. */
  which(name: string): string | undefined;
}

/** Where one command's arguments are read. */
export interface Place {
  cwd: string;
  host: HostFacts;
}

const MAX_PATH_LENGTH = 4096;
const MAX_LINKS = 40;
const PROCESS_FOLDER = /^\/proc\/(\d+|self|thread-self)(\/|$)/;
const CREDENTIAL_FOLDERS = ['.ssh', '.aws', '.gnupg'];
const TAKES_NO_PATHS = wordSet(
  'echo printf tr basename dirname seq sleep true false pwd which uname whoami id uptime free nproc ps',
);

export function expandHome(path: string, home: string): string {
  return /^~(\/|$)/.test(path) ? home + path.slice(1) : path;
}

/**
 * Where `path` leads, step by step as the kernel goes. It stops at a process's folder under /proc, whose links would
 * lead the command somewhere else than they lead the gateway.
 */
export function realPath(path: string, { cwd, host }: Place): string {
  const ahead = (isAbsolute(path) ? path : `${cwd}/${path}`).split('/').reverse();
  let reached = '/';
  let links = 0;
  for (let part = ahead.pop(); part !== undefined; part = ahead.pop()) {
    const next = join(reached, part);
    if (PROCESS_FOLDER.test(next)) return next;
    const target = links < MAX_LINKS ? host.readLink(next) : undefined;
    if (target === undefined) {
      reached = next;
      // Nothing under a missing folder is a link, so a long made-up path costs no more look-ups.
      if (ahead.length > 0 && !host.kindOf(next)) {
        const back = ahead.lastIndexOf('..');
        reached = join(
          next,
          ahead
            .splice(back + 1)
            .reverse()
            .join('/'),
        );
      }
    } else {
      links += 1;
      if (isAbsolute(target)) reached = '/';
      ahead.push(...target.split('/').reverse());
    }
  }
  return resolve(reached);
}

/** Translates a client's path, alone or after `--option=`, by the longest mapping that it starts with. */
export function mapPath(word: string, mappings: Readonly<Record<string, string>>): string {
  const option = /^--?[\w-]+=/.exec(word)?.[0] ?? '';
  const path = word.slice(option.length);
  for (const [from, to] of Object.entries(mappings).sort(([a], [b]) => b.length - a.length)) {
    const prefix = from.replace(/[/\\]+$/, '');
    const rest = path.slice(prefix.length);
    if (path === '' || !path.startsWith(prefix) || !/^([/\\]|$)/.test(rest)) continue;
    return option + to + (/^[A-Za-z]:|^\\\\/.test(from) ? rest.replaceAll('\\', '/') : rest);
  }
  return word;
}

/** The parts of one argument that a program might open: `x`, `--file=x`, `-fx`, `if=x`, `@x`, `file://x`. */
function spellings(word: string, place: Place): string[] {
  const url = /file:(?:\/\/[^/]*)?(\/[^?#]*)/i.exec(word)?.[1];
  const decoded = url?.replace(/%([0-7][\da-f])/gi, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)));
  const letters = /^-\w{1,32}/.exec(word)?.[0].length ?? 0;
  const attached = Array.from({ length: Math.max(letters - 1, 0) }, (_, index) => word.slice(index + 2));
  const guesses = [word, ...attached, /=(.*)/s.exec(word)?.[1], /(?:^|=)[@<]([^;]*)/.exec(word)?.[1], decoded];
  return guesses.flatMap((guess) => {
    if (!guess || guess.length > MAX_PATH_LENGTH) return [];
    // Most options name no file; one that is also a file's name may be an operand after `--`.
    if (isOption(word) && !/[/.~]/.test(guess) && !place.host.kindOf(resolve(place.cwd, guess))) return [];
    return [guess, expandHome(guess, place.host.home)];
  });
}

export function takesPaths(words: readonly string[]): boolean {
  return !TAKES_NO_PATHS.has(programName(words));
}

/** The arguments without a `/` that is a field separator, and with a plain name for what is surely a search pattern. */
function withoutText(words: readonly string[]): string[] {
  const [name, args] = [programName(words), words.slice(1)];
  if (name === 'cut' || name === 'sort') return args.filter((word) => !/^(-[dt])?\/$/.test(word));
  if (!/^([ef]?grep|rg)$/.test(name) || hasOption(args, 'ef regexp file files')) return args;
  const first = args.findIndex((word) => !/^-[rinlvwcxoqsEFHI]+$/.test(word));
  // The name keeps the starting folder among the paths, since a search with no file reads it.
  return args.map((word, index) => (index === first && !isOption(word) ? 'pattern' : word));
}

/** Every place that the arguments may lead to. Nearly any word may be a file's name, so each is taken as one. */
export function pathArguments(words: readonly string[], place: Place): string[] {
  if (!takesPaths(words)) return [];
  const named = withoutText(words).flatMap((word) => spellings(word, place));
  const given = new Set(named.filter((path) => !/^\/dev\/(null|stdin|stdout|stderr)$/.test(path)));
  // Some programs drop `..` from the text before the kernel sees it, which can lead elsewhere.
  const readings = [...given].flatMap((path) => (path.includes('..') ? [path, resolve(place.cwd, path)] : [path]));
  return [...new Set(readings.map((path) => realPath(path, place)))];
}

/** Letter case is ignored, as some file systems ignore it. A file's copies, such as `config.yaml.bak`, count too. */
function covers(guarded: string, path: string): boolean {
  const [a, b] = [guarded.toLowerCase(), path.toLowerCase()];
  return isInside(a, b) || (basename(a).includes('.') && dirname(a) === dirname(b) && b.startsWith(`${a}.`));
}

export function credentialFolders(home: string): string[] {
  return CREDENTIAL_FOLDERS.map((name) => join(home, name));
}

/** What makes a resolved path off limits, if anything. With `recursive`, so does whatever lies under it. */
export function whyProtected(path: string, guarded: readonly string[], recursive = false): string | undefined {
  if (
    path
      .toLowerCase()
      .split('/')
      .some((part) => CREDENTIAL_FOLDERS.includes(part))
  )
    return 'holds credentials';
  if (PROCESS_FOLDER.test(path) || /^\/proc\/.*\/environ$/.test(path)) return "can show a process's environment";
  if (guarded.some((entry) => covers(entry, path))) return 'is protected';
  const below = recursive && [...guarded, '/proc/self'].find((entry) => covers(path, entry));
  return below ? `contains the protected ${below}` : undefined;
}
