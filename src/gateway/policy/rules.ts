import { basename } from 'node:path';
import type { Config } from '../../config/config.ts';
import type { Action } from '../protocol.ts';
import { hasOption, isOption } from './options.ts';
import { type Place, realPath } from './paths.ts';
import { parseLine } from './words.ts';

export type Bridge = Config['gateway']['bridges'][string];

export const STRICTNESS: Readonly<Record<Action, number>> = { allow: 0, confirm: 1, deny: 2 };

export interface Program {
  name: string;
  /** What would be started. Absent when PATH has no such program. */
  file?: string;
  /** `file`, with links resolved. */
  real?: string;
  /** False for a path to some other file than the one that PATH gives for its name. */
  genuine: boolean;
}

export function identify(word: string, place: Place): Program {
  const name = basename(word);
  const onPath = place.host.which(name);
  const realOnPath = onPath && realPath(onPath, place);
  if (!word.includes('/')) return { name: word, file: onPath, real: realOnPath, genuine: true };
  const real = realPath(word, place);
  if (real === realOnPath) return { name, file: onPath, real, genuine: true };
  return { name, file: word.startsWith('/') ? word : `${place.cwd}/${word}`, real, genuine: false };
}

export function wordsOfRule(command: string, home: string): string[] {
  const parsed = parseLine(command, home);
  return 'stages' in parsed && parsed.stages.length === 1 ? (parsed.stages[0]?.words ?? []) : command.split(/\s+/);
}

/** Where a subcommand may stand from `start` on: past options, and past words that may be an option's value. */
function subcommandPlaces(args: readonly string[], start: number): number[] {
  const places: number[] = [];
  for (let index = start; index < args.length; index++) {
    if (/^[-+]./.test(args[index] ?? '')) continue;
    places.push(index);
    if (index === start || !/^-[^=]+$/.test(args[index - 1] ?? '')) break;
  }
  return places;
}

function givesOption(word: string, wanted: string): boolean {
  if (word === wanted || word.startsWith(`${wanted}=`)) return true;
  return wanted.startsWith('--') ? hasOption([word], ` ${wanted.slice(2)}`) : hasOption([word], wanted.slice(1));
}

/** How many arguments a deny or confirm rule reaches over. Options may stand anywhere, and in clusters. */
function looseReach(wanted: readonly string[], args: readonly string[]): number | undefined {
  let next = 0;
  let reach = wanted.length;
  for (const word of wanted.flatMap((each) =>
    /^-[a-zA-Z]{2,3}$/.test(each) ? [...each.slice(1)].map((letter) => `-${letter}`) : each,
  )) {
    const at = isOption(word)
      ? args.findIndex((given) => givesOption(given, word))
      : (subcommandPlaces(args, next).find((index) => args[index] === word) ?? -1);
    if (at < 0) return undefined;
    if (!isOption(word)) next = at + 1;
    reach = Math.max(reach, at + 1);
  }
  return reach;
}

/** The specificity of a match by leading words, or undefined. A rule that allows must match to the letter. */
export function matchWords(
  rule: readonly string[],
  strict: boolean,
  program: Program,
  args: readonly string[],
  place: Place,
): number | undefined {
  const [first = '', ...wanted] = rule;
  const isSameFile = first.startsWith('/') && realPath(first, place) === program.real;
  if (strict) {
    const isProgram = first.includes('/')
      ? isSameFile && basename(first) === program.name
      : program.genuine && first === program.name;
    return isProgram && wanted.every((word, index) => word === args[index]) ? rule.length : undefined;
  }
  const names = [program.name, basename(program.real ?? '')].map((name) => name.toLowerCase());
  const reach = isSameFile || names.includes(first.toLowerCase()) ? looseReach(wanted, args) : undefined;
  return reach === undefined ? undefined : reach + 1;
}

/** A pattern is as specific as the words that it spells out; one that restricts also counts the words before them. */
function matchRegex(source: string, strict: boolean, program: Program, args: readonly string[]): number | undefined {
  const pattern = new RegExp(source);
  const spelled = source
    .split(/ |\\s/)
    .filter((piece) => /[\p{L}\p{N}]/u.test(piece.replace(/\\.|\[.*?\]|\{.*?\}/g, ''))).length;
  if (strict)
    return pattern.test([program.genuine ? program.name : program.real, ...args].join(' ')) ? spelled : undefined;
  for (const skipped of [0, ...subcommandPlaces(args, 0)]) {
    for (const name of new Set([program.name, program.file ?? program.name])) {
      const line = [name, ...args.slice(skipped)].join(' ');
      const at = line.search(pattern);
      if (at >= 0) return skipped + line.slice(0, at + 1).split(' ').length - 1 + spelled;
    }
  }
  return undefined;
}

/** The bridge's own entry that decides a command: the most specific, and of those the strictest. */
export function matchRules(
  bridge: Bridge,
  program: Program,
  args: readonly string[],
  place: Place,
): { action: Action; rule: string } | undefined {
  const listed = bridge.allowed_commands.map((command) => ({
    action: 'allow' as Action,
    rule: `allowed_commands: ${command}`,
    // An entry is one program, even with a space in its path.
    specificity: matchWords(
      /^[~/]/.test(command) ? [command.replace(/^~/, place.host.home)] : command.split(/\s+/),
      true,
      program,
      args,
      place,
    ),
  }));
  const ruled = bridge.rules.map(({ command, regex = '', action }) => {
    // A look-alike must not turn a refusal into a question by borrowing a confirm rule's name.
    const strict = action === 'allow' || (action === 'confirm' && !program.genuine && bridge.default_action === 'deny');
    return command === undefined
      ? { action, rule: `rules: /${regex}/`, specificity: matchRegex(regex, strict, program, args) }
      : {
          action,
          rule: `rules: ${command}`,
          specificity: matchWords(wordsOfRule(command, place.host.home), strict, program, args, place),
        };
  });
  return [...listed, ...ruled]
    .filter(({ specificity }) => specificity !== undefined)
    .sort((a, b) => (b.specificity ?? 0) - (a.specificity ?? 0) || STRICTNESS[b.action] - STRICTNESS[a.action])[0];
}
