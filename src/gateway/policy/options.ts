/** Options by their letters, then their long names, with spaces between: `'oT output compress-program'`. */
export type OptionNames = string;

export function isOption(word: string): boolean {
  return word.length > 1 && word.startsWith('-');
}

/** Also true for a letter in a cluster (`-rf`) and for a shortened long name (`--out`), as getopt reads them. */
function namesOption(word: string, names: OptionNames): boolean {
  const [letters = '', ...longNames] = names.split(' ');
  const long = /^--([^=]+)/.exec(word)?.[1];
  if (long) return longNames.some((name) => name.startsWith(long));
  return [...(/^-(\w+)/.exec(word)?.[1] ?? '')].some((letter) => letters.includes(letter));
}

export function hasOption(args: readonly string[], names: OptionNames): boolean {
  return args.some((word) => namesOption(word, names));
}

/** Where the first operand stands, given the options that take a value. `args.length` or more when there is none. */
export function firstOperand(args: readonly string[], valued: OptionNames): number {
  const [letters = ''] = valued.split(' ');
  let index = 0;
  for (let word = args[0]; word?.startsWith('-'); word = args[index]) {
    if (word === '--') return index + 1;
    const takesNext = word.startsWith('--')
      ? !word.includes('=') && namesOption(word, valued)
      : [...word].findIndex((letter) => letters.includes(letter)) === word.length - 1;
    index += takesNext ? 2 : 1;
  }
  return index;
}

/** A set of the words in `text`, for the tables of program names. */
export function wordSet(text: string): ReadonlySet<string> {
  return new Set(text.trim().split(/\s+/));
}
