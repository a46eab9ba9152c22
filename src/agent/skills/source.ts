import { execFile } from 'node:child_process';
import { basename, dirname, join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { MINUTE } from '../../util/clock.ts';
import { codeOf, messageOf, UserError } from '../../util/errors.ts';
import { isInside, resolveLinks } from '../../util/files.ts';
import { oneLine, percentDecoded, shorten } from '../../util/text.ts';
import { statOf } from '../workspace/stamp.ts';
import { isSkillFile } from './discover.ts';

const CLONE_MINUTES = 5;

interface Repository {
  url: string;
  ref?: string;
  /** The folder in it to take skills from. */
  path: string;
}

/** A git address with an optional `#branch`, or a folder's address as a browser shows it on GitHub or GitLab. */
export function parseRepository(source: string): Repository | undefined {
  if (!/^((https?|ssh|git|file):\/\/|\w[\w.-]*@[\w.-]+:)/.test(source)) return undefined;
  const [address = '', fragment] = source.split('#');
  const [, url, ref, path = ''] =
    /^(https?:\/\/[^/]+\/[^/]+\/.+?)(?:\/-)?\/(?:tree|blob)\/([^/?]+)\/?([^?]*)/.exec(address) ?? [];
  if (url && ref) return { url, ref: percentDecoded(ref), path: percentDecoded(path) };
  return { url: address, ref: fragment || undefined, path: '' };
}

async function clone({ url, ref }: Repository, target: string): Promise<void> {
  const branch = ref ? [`--branch=${ref}`] : [];
  try {
    await promisify(execFile)('git', ['clone', '--quiet', '--depth=1', ...branch, '--', url, target], {
      env: { ...process.env, GIT_TERMINAL_PROMPT: '0' },
      timeout: CLONE_MINUTES * MINUTE,
    });
  } catch (error) {
    if (codeOf(error) === 'ENOENT')
      throw new UserError('git is not installed. Install it, or download the skill and add its folder.');
    const said = /^fatal: (.*)/m.exec(messageOf(error))?.[1] ?? `it failed or took over ${CLONE_MINUTES} minutes`;
    const message = `Could not clone ${url}: ${shorten(oneLine(said), 300)}`;
    throw new UserError(message.replace(/\/\/[^/@\s]+@/g, '//'));
  }
}

export interface Source {
  /** Where to look for skills. */
  folder: string;
  /** No link is followed beyond this. */
  top: string;
}

/** A source as a folder on this machine. A repository is cloned under `scratch`. */
export async function fetchSource(source: string, scratch: string): Promise<Source> {
  const folderOf = (path: string): string => resolveLinks(isSkillFile(path) ? dirname(path) : path);
  const repository = parseRepository(source);
  if (!repository) {
    const folder = folderOf(resolve(source));
    if (statOf(folder)?.isDirectory()) return { folder, top: folder };
    throw new UserError(
      `${source} is neither a folder nor a git address such as https://github.com/OWNER/NAME. Unpack an archive first.`,
      2,
    );
  }
  // A skill at the top that has no name of its own takes the repository's.
  const name = basename(repository.url, '.git').replace(/[^\w-]+/g, '-');
  const top = join(resolveLinks(scratch), name || 'skill');
  await clone(repository, top);
  const folder = folderOf(join(top, repository.path));
  if (isInside(top, folder) && statOf(folder)?.isDirectory()) return { folder, top };
  throw new UserError(`That repository has no folder ${repository.path}.`);
}
