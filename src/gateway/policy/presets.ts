import { isReadingGit } from './git.ts';
import { firstOperand, hasOption, isOption, type OptionNames, wordSet } from './options.ts';
import { type Place, realPath } from './paths.ts';

export type Preset = 'read' | 'write' | 'system';

const ALWAYS_READS = wordSet(`cat head tail nl tac cut tr cmp comm stat df basename dirname realpath readlink pwd echo
  printf which uptime uname whoami id groups free nproc ps pgrep lsblk lscpu sw_vers vm_stat true false`);

/** Options that write, run a program, take file names from a file, or follow links out of the folder that was checked. */
const READS_WITHOUT = new Map<string, OptionNames>([
  ['ls', 'L dereference'],
  ['wc', ' files0-from'],
  ['du', 'L dereference files0-from'],
  ['file', 'CfmzZ compile files-from magic-file uncompress'],
  ['base64', 'o output'],
  ['tree', 'oRl'],
  ['sort', 'oT output compress-program temporary-directory files0-from'],
  ['rg', 'zL pre hostname-bin search-zip follow'],
  ...['grep', 'egrep', 'fgrep'].map((name): [string, string] => [name, 'RS dereference-recursive']),
  ...['md5sum', 'sha1sum', 'sha256sum', 'shasum'].map((name): [string, string] => [name, 'c check']),
]);

const FIND_ACTS = /^-(exec|execdir|ok|okdir|delete|fls|fprint[0f]?|files0-from|follow|[A-Z]*L[A-Z]*)$/;

const WRITES = wordSet('mkdir rmdir touch cp mv rm ln tee sed patch chmod truncate tar zip unzip gzip gunzip git');
const SYSTEM = wordSet(`kill pkill killall systemctl service launchctl journalctl crontab mount umount chown chgrp
  apt apt-get dnf pacman brew npm pip pip3 docker podman curl wget ping ssh scp rsync top lsof ss netstat ip dig`);

/** Whether this use of a program only reads. */
export function isReading(name: string, args: readonly string[], place: Place): boolean {
  const unsafe = READS_WITHOUT.get(name);
  if (unsafe) return !hasOption(args, unsafe);
  switch (name) {
    case 'git':
      return isReadingGit(args);
    case 'find':
      return !args.some((word) => FIND_ACTS.test(word));
    case 'sed':
      // Any other script may write files or run programs.
      return args[0] === '-n' && /^\d+(,(\d+|\$))?p$/.test(args[1] ?? '') && !args.slice(2).some(isOption);
    case 'uniq':
      // Its second operand is written to.
      return !args.includes('-') && args.length - firstOperand(args, 'fsw skip-fields skip-chars check-chars') <= 1;
    case 'diff':
      // Comparing folders follows the links in them.
      return args.every((word) => place.host.kindOf(realPath(word.replace(/^--\w+-file=/, ''), place)) !== 'folder');
    case 'date':
      // Any other operand sets the clock.
      return args.every(
        (word, index) =>
          /^(\+|-[uR]+$|-I|-d|--(date|utc|iso-8601|rfc-))/.test(word) || /^(-d|--date)$/.test(args[index - 1] ?? ''),
      );
    case 'hostname':
      return args.every(isOption) && !hasOption(args, 'Fb file boot');
    default:
      return ALWAYS_READS.has(name);
  }
}

/** The first of a bridge's presets that covers a command. A reading program that is made to write counts as `write`. */
export function coveringPreset(
  presets: readonly Preset[],
  name: string,
  args: readonly string[],
  place: Place,
): Preset | undefined {
  if (presets.includes('read') && isReading(name, args, place)) return 'read';
  if (
    presets.includes('write') &&
    (WRITES.has(name) || READS_WITHOUT.has(name) || ['find', 'uniq', 'diff'].includes(name))
  ) {
    return 'write';
  }
  return presets.includes('system') && (SYSTEM.has(name) || ['date', 'hostname'].includes(name)) ? 'system' : undefined;
}
