import { dirname, join } from 'node:path';
import { isInside } from '../../util/files.ts';
import { firstOperand, hasOption, isOption, wordSet } from './options.ts';
import { type Place, pathArguments, realPath } from './paths.ts';

const READS = wordSet(`status log diff show blame shortlog describe rev-parse rev-list ls-files ls-tree grep
  merge-base show-ref`);
const SHOWS_CONTENT = wordSet(`diff show grep blame annotate cat-file archive bundle format-patch fast-export
  whatchanged diff-files diff-index diff-tree difftool range-diff`);
const LISTING = /^(-[arvl]+|--(all|remotes|verbose|show-current|no-color)|--(sort|format)=.*)$/;
/** With one of these, an operand of `branch` or `tag` narrows the list. Otherwise it is a name to create. */
const FILTERS = /^--(list|(no-)?(merged|contains)|points-at)$/;

function split(args: readonly string[]): { options: string[]; subcommand: string; rest: string[] } {
  const at = firstOperand(args, 'Cc git-dir work-tree namespace config-env');
  return { options: args.slice(0, at), subcommand: args[at] ?? '', rest: args.slice(at + 1) };
}

export function isReadingGit(args: readonly string[]): boolean {
  const { options, subcommand, rest } = split(args);
  const isPlain = (word: string, index: number): boolean =>
    ['-C', '-P', '--no-pager', '--version'].includes(word) || options[index - 1] === '-C';
  if (!options.every(isPlain)) return false;
  if (hasOption(rest, 'O output ext-diff textconv open-files-in-pager no-index show-signature help')) return false;
  if (subcommand === 'stash') return rest[0] === 'list' || rest[0] === 'show';
  if (subcommand === 'worktree') return rest[0] === 'list';
  if (subcommand === 'reflog') return rest[0] === 'show' || rest.every((word) => /^(-n|-?\d+)$/.test(word));
  if (subcommand === 'remote') return rest[0] === 'get-url' || rest.every((word) => word === '-v');
  if (subcommand === 'branch' || subcommand === 'tag') {
    const filters = rest.some((word) => FILTERS.test(word) || (subcommand === 'tag' && word === '-l'));
    return rest.every((word) => (isOption(word) ? LISTING.test(word) || FILTERS.test(word) : filters));
  }
  return READS.has(subcommand) || options.includes('--version');
}

/** Whether it prints what is in the repository's files, which is a recursive read of the whole tree. */
export function showsContent(args: readonly string[]): boolean {
  const { subcommand, rest } = split(args);
  if (subcommand === 'status' || subcommand === 'commit') return hasOption(rest, 'v verbose');
  if (!['log', 'stash', 'reflog'].includes(subcommand)) return SHOWS_CONTENT.has(subcommand);
  return hasOption(
    rest,
    'pucLSGU patch patch-with-stat patch-with-raw unified cc dd binary word-diff color-words diff-merges remerge-diff check',
  );
}

/** The folders in which git may find its repository, and with it settings that name programs to run. */
export function repositories(args: readonly string[], { cwd, host }: Place): string[] {
  const { options } = split(args);
  const start = options.reduce(
    (folder, word, index) => (options[index - 1] === '-C' ? realPath(word, { cwd: folder, host }) : folder),
    cwd,
  );
  const named = options.filter((word, index) =>
    /^--(git-dir|work-tree)/.test(word.includes('=') ? word : (options[index - 1] ?? '')),
  );
  const found = pathArguments(['git', ...named], { cwd: start, host });
  for (let folder = start; ; folder = dirname(folder)) {
    // To git, a HEAD that is a link to a branch with no commit yet is as good as a file.
    const head = join(folder, 'HEAD');
    if (host.kindOf(join(folder, '.git')) || host.kindOf(head) || host.readLink(head)) found.push(folder);
    if (host.kindOf(join(folder, '.git')) || folder === '/') return found;
  }
}

/**
 * The agent can write a repository in its workspace, settings included, so even `git status` there runs its code. So
 * does `git status` in a repository around the workspace that has one of those as a submodule.
 */
export function usesAgentsRepository(args: readonly string[], place: Place, workspace: string): boolean {
  return repositories(args, place).some(
    (folder) =>
      isInside(workspace, folder) || (isInside(folder, workspace) && place.host.hasSubmodule(folder, workspace)),
  );
}
