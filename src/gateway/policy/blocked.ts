import { isInside } from '../../util/files.ts';
import { repositories, showsContent } from './git.ts';
import { hasOption, isOption, type OptionNames, wordSet } from './options.ts';
import { type Place, pathArguments, realPath, whyProtected } from './paths.ts';
import { programName } from './wrappers.ts';

const ESCALATES = wordSet('sudo sudoedit sudo-rs su doas pkexec run0 runuser gosu setpriv nsenter visudo');
const FORMATS = /^(mkfs|newfs)([._].*)?$|^(mke2fs|mkswap|mkdosfs|mkntfs|wipefs|blkdiscard|[csg]?fdisk|s?gdisk|parted)$/;
const SHUTS_DOWN = wordSet('shutdown reboot halt poweroff kexec soft-reboot init telinit');
const DISK = /^\/dev\/(([shv]|xv)d[a-z]|nvme\d|mmcblk\d|r?disk|md\d|dm-\d|loop\d|mapper\/|k?mem$)/;
const INSPECTS_DISKS = wordSet('ls stat df lsblk blkid smartctl findmnt mount umount udisksctl diskutil');

const ALWAYS_RECURSIVE = wordSet('rg ag ack fd find tree tar bsdtar 7z rclone ditto diff rgrep rsync');
const RECURSIVE_WITH = new Map<string, OptionNames>([
  ...['grep', 'egrep', 'fgrep'].map((name): [string, string] => [
    name,
    'rRd recursive dereference-recursive directories',
  ]),
  ...['rm', 'scp', 'zip', 'gzip'].map((name): [string, string] => [name, 'rR recursive recurse-paths']),
  ...['ls', 'chmod', 'chown', 'chgrp'].map((name): [string, string] => [name, 'R recursive']),
  ['du', 'a all'],
]);
const PATTERN_COMES_FIRST = /grep$|^(rg|ag|ack|fd)$/;
const TAKES_NO_VALUE = /^(-[rRilnvwcFHhoqsaSuf]*[rRilnvwcFHhoqsaSu]|--recursive|--[^=]+=.*|--)$/s;

export function isBlockedProgram(name: string): string | undefined {
  if (ESCALATES.has(name)) return 'privilege escalation';
  if (FORMATS.test(name)) return 'formatting or overwriting a disk';
  return SHUTS_DOWN.has(name) ? 'shutting the machine down' : undefined;
}

function deletesRootOrHome(name: string, args: readonly string[], paths: readonly string[], place: Place): boolean {
  const deletes = name === 'rm' ? hasOption(args, 'rR recursive') : name === 'find' && args.includes('-delete');
  const home = realPath(place.host.home, place);
  return deletes && paths.some((path) => isInside(path.replace(/\/\*$/, '') || '/', home));
}

/**
 * In `ps`, a bare `e` (or `-E` on macOS) adds each process's environment. On Linux so does `-e`, among options that only
 * make sense the BSD way: `ps` then reads the whole line again as if it had no dashes.
 */
function showsEnvironments(args: readonly string[]): boolean {
  const clusters = args.filter((word) => /^-[a-zA-Z]/.test(word)).join('');
  const bare = args.filter((word, index) => {
    const isValue = /^(-\w*[oOpuUCgGt]|o|--[a-z]+)$/.test(args[index - 1] ?? '');
    return /^[acefhjlmnrsuvwxHST]+$/.test(word) || (!isValue && /^[a-zA-Z]+$/.test(word));
  });
  const readAgain = clusters.includes('e') && (bare.length > 0 || /[^-AefFHLlTwo]/.test(clusters));
  return (
    readAgain ||
    clusters.includes('E') ||
    bare.some((word) => word.includes('e')) ||
    args.some((word) => word.includes('environ'))
  );
}

/** What a copy or move reads and what it lands on. The folder that it goes into is not read. */
function pathsCopied(name: string, args: readonly string[], paths: readonly string[], place: Place): string[] {
  const operands = args.slice(args.findLastIndex(isOption) + 1);
  const [target = '', ...sources] = operands.toReversed();
  const isPlain = sources.length > 0 && !hasOption(args, 'tT target-directory no-target-directory parents');
  const leading = args.slice(0, -operands.length);
  if (!isPlain || !leading.every(isOption)) return [...paths];
  const landings = sources.map((source) => `${target}/${source.slice(source.lastIndexOf('/') + 1)}`);
  return pathArguments([name, ...leading, ...sources, ...landings], place);
}

/** The folders that a command walks through. With no sure operand, that may be the one it starts in. */
function foldersWalked(name: string, args: readonly string[], paths: readonly string[], place: Place): string[] {
  if (name === 'git') return showsContent(args) ? [...paths, ...repositories(args, place)] : [];
  if (['cp', 'mv', 'ln', 'install'].includes(name)) return pathsCopied(name, args, paths, place);
  if (!ALWAYS_RECURSIVE.has(name) && !hasOption(args, RECURSIVE_WITH.get(name) ?? '')) return [];
  if (name === 'find') {
    const end = args.findIndex((word) => /^(-(?![HLP]$)|[(!])/.test(word));
    const roots = pathArguments([name, ...(end < 0 ? args : args.slice(0, end))], place);
    const onlyListsTop = /^-maxdepth [01]( -(i?name|type) \S+)*$/.test(args.slice(end).join(' '));
    return onlyListsTop ? [] : roots.length > 0 ? roots : [place.cwd, ...paths];
  }
  const operands = args.filter((word, index) => {
    const before = args[index - 1] ?? '';
    const takesValue = /^-\w*f/.test(before) || (name === 'rg' && /^-\w*r$/.test(before));
    return !isOption(word) && (!isOption(before) || (TAKES_NO_VALUE.test(before) && !takesValue));
  });
  const searches = PATTERN_COMES_FIRST.test(name);
  const startsHere = searches ? operands.length < 2 : ['ls', 'du', 'tree'].includes(name) && operands.length === 0;
  return startsHere ? [place.cwd, ...paths] : [...paths];
}

/** Why the built-in list refuses one command, if it does. `paths` are its resolved path arguments. */
export function whyBlocked(
  words: readonly string[],
  paths: readonly string[],
  place: Place,
  guarded: readonly string[],
): string | undefined {
  const [name, args] = [programName(words), words.slice(1)];
  const byName = isBlockedProgram(name);
  if (byName) return byName;
  if (
    ['systemctl', 'loginctl', 'launchctl'].includes(name) &&
    args.some((word) => SHUTS_DOWN.has(word.replace('.target', '')))
  ) {
    return isBlockedProgram('shutdown');
  }
  const erases =
    name === 'diskutil' && args.some((word) => /^(secure)?erase|^(zero|random|partition)disk|^reformat/i.test(word));
  if (erases || (!INSPECTS_DISKS.has(name) && paths.some((path) => DISK.test(path)))) return isBlockedProgram('mkfs');
  if (deletesRootOrHome(name, args, paths, place)) return 'recursive deletion of / or the home folder';
  if (name === 'ps' && showsEnvironments(args)) return "reading processes' environments";
  for (const [reached, recursive] of [
    [paths, false],
    [foldersWalked(name, args, paths, place), true],
  ] as const) {
    for (const path of reached) {
      const why = whyProtected(path, guarded, recursive);
      if (why) return `${path} ${why}`;
    }
  }
  return undefined;
}
