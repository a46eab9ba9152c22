import { basename } from 'node:path';
import { firstOperand, hasOption, type OptionNames, wordSet } from './options.ts';

/** A command that would run: the one asked for, or one that it starts. */
export interface Invocation {
  words: readonly string[];
  /** Picked out of a shell script, so only a guess: good for refusing, never for allowing. */
  guessed: boolean;
}

interface Unwrapped {
  invocations: Invocation[];
  /** Variables that `env` would set. */
  variables: string[];
  /** A wrapper that makes up arguments or changes folder as it runs, where policy cannot follow. */
  opaque?: string;
  tooDeep?: boolean;
}

/** Programs that run their operands: the options that take a value, and how many operands come before the command. */
const WRAPPERS = new Map<string, [valued: OptionNames, skipped?: number]>([
  ['env', ['uCSaP unset chdir split-string argv0']],
  ['xargs', ['aEILnPsdJRS arg-file max-args max-procs max-chars delimiter process-slot-var']],
  ['timeout', ['ks kill-after signal', 1]],
  ['nice', ['n adjustment']],
  ['ionice', ['cnpPu class classdata pid pgid uid']],
  ['stdbuf', ['ioe input output error']],
  ['time', ['fo format output']],
  ['watch', ['nq interval equexit']],
  ['flock', ['wE timeout wait conflict-exit-code', 1]],
  ['chroot', [' userspec groups', 1]],
  ['taskset', ['', 1]],
  ['chrt', ['TPD sched-runtime sched-period sched-deadline', 1]],
  ['strace', ['abeEIoOpPsSuUX']],
  ['caffeinate', ['tw']],
  ['exec', ['a']],
  ...[...wordSet('nohup setsid command builtin busybox toybox unbuffer')].map((name): [string, [string]] => [
    name,
    [''],
  ]),
]);

const SHELLS = wordSet('sh bash dash zsh ksh ash fish csh tcsh script');
const SHELL_PREFIX = /^(\w+=.*|if|then|else|elif|do|while|until|eval|!|\{)$/s;
const FIND_RUNS = wordSet('-exec -execdir -ok -okdir');
const MAX_DEPTH = 8;

/** Lower case, because macOS runs `SUDO` as `sudo`. */
export function programName(words: readonly string[]): string {
  return basename(words[0] ?? '').toLowerCase();
}

function commandsInScript(script: string): string[][] {
  return script.split(/[;&|()`\n]/).flatMap((part) => {
    const words = part
      .replace(/['"\\]/g, '')
      .replace(/\$\{?HOME\}?/g, '~')
      .split(/[\s<>]+/);
    const start = words.findIndex((word) => word && !SHELL_PREFIX.test(word));
    return start < 0 ? [] : [words.slice(start).filter(Boolean)];
  });
}

function commandsOfFind(args: readonly string[]): string[][] {
  const commands: string[][] = [];
  let open: string[] | undefined;
  for (const word of args) {
    if (open && (word === ';' || (word === '+' && open.at(-1) === '{}'))) open = undefined;
    else if (open) open.push(word);
    else if (FIND_RUNS.has(word)) {
      open = [];
      commands.push(open);
    }
  }
  return commands;
}

/** `git -c alias.x=push x` is a push. */
function gitAliases(args: readonly string[]): string[][] {
  return args.flatMap((word) => {
    const value = /^(?:--config-env=)?alias\.[^=]*=(.*)/is.exec(word)?.[1];
    if (value === undefined) return [];
    return [value.startsWith('!') ? ['sh', '-c', value.slice(1)] : ['git', ...value.trim().split(/\s+/)]];
  });
}

/** Everything that `words` would start, as far as the words tell. */
export function unwrap(words: readonly string[]): Unwrapped {
  const found: Unwrapped = { invocations: [], variables: [] };

  function visit(words: readonly string[], guessed: boolean, depth: number): void {
    if (words.length === 0) return;
    if (depth > MAX_DEPTH) {
      found.tooDeep = true;
      return;
    }
    found.invocations.push({ words, guessed });
    const [name, args] = [programName(words), words.slice(1)];
    const visitScript = (script: string): void => {
      for (const command of commandsInScript(script)) visit(command, true, depth + 1);
    };
    if (SHELLS.has(name) && hasOption(args, 'c command')) for (const word of args) visitScript(word);
    const started = name === 'find' ? commandsOfFind(args) : name === 'git' ? gitAliases(args) : [];
    if (started.length > 0 && !guessed) found.opaque = name;
    for (const command of started) visit(command, guessed, depth + 1);

    const wrapper = WRAPPERS.get(name);
    if (!wrapper) return;
    let start = firstOperand(args, wrapper[0]) + (wrapper[1] ?? 0);
    const options = args.slice(0, start);
    const splitsText = name === 'watch' || (name === 'env' && hasOption(options, 'S split-string'));
    const moves = name === 'chroot' || (name === 'env' && hasOption(options, 'CP chdir'));
    if (!guessed && (splitsText || moves || name === 'xargs')) found.opaque = name;
    if (name === 'flock' && hasOption(args.slice(start, start + 1), 'c command')) visitScript(args[start + 1] ?? '');
    if (splitsText) {
      const text =
        name === 'env' ? args.join(' ').replace(/^.*?(--s[\w-]*=?|-\w*?S)/s, '') : args.slice(start).join(' ');
      visitScript(text);
      return;
    }
    for (; name === 'env' && args[start]?.includes('='); start++) {
      if (!guessed) found.variables.push(args[start]?.split('=')[0] ?? '');
    }
    visit(args.slice(start), guessed, depth + 1);
  }

  visit(words, false, 0);
  return found;
}
