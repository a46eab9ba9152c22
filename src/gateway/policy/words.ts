type Joint = '|' | '&&' | '||' | ';';

export interface Stage {
  /** What joins it to the stage before. The first has `;`. */
  joint: Joint;
  words: string[];
}

type ParsedLine = { stages: Stage[] } | { problem: string };

const TOKEN = /[ \t\r]+|\\\r?\n|&&|\|\||'[^']*'|"(?:[^"\\]|\\.)*"|\\.|[^\s'"\\|&;<>()`$]+|./gsy;
const SUBSTITUTION = /`|\$[({A-Za-z_]/y;
const AS_TEXT = 'To pass it as text, put it in single quotes.';
const NO_SUBSTITUTION = `Substitutions ($NAME, $(…), backticks) are refused: no shell runs the command. ${AS_TEXT}`;

function problemWith(token: string, line: string, at: number): string | undefined {
  if (token === "'" || token === '"') return `The quote ${token} is never closed.`;
  if (token === '\\') return 'The command ends in a backslash.';
  if (token === '<' || token === '>')
    return `Redirections (${token}) are refused: no shell runs the command. ${AS_TEXT}`;
  if ('&()'.includes(token)) return `The shell operator ${token} is refused: no shell runs the command. ${AS_TEXT}`;
  SUBSTITUTION.lastIndex = at;
  if (SUBSTITUTION.test(line)) return NO_SUBSTITUTION;
  return token.startsWith('"') && /`|\$[({A-Za-z_]/.test(token.replace(/\\./gs, ' ')) ? NO_SUBSTITUTION : undefined;
}

function unquote(token: string): string {
  if (token.startsWith("'")) return token.slice(1, -1);
  if (token.startsWith('"')) return token.slice(1, -1).replace(/\\([\\"$`])|\\\n/g, '$1');
  return token.startsWith('\\') ? token.slice(1) : token;
}

/**
 * Splits a line as a POSIX shell would, and refuses what only a shell could carry out. Globs stay as they are.
 * An unquoted `~` at the start of a word becomes `home`.
 */
export function parseLine(line: string, home = '~'): ParsedLine {
  let stage: Stage = { joint: ';', words: [] };
  const stages = [stage];
  let inWord = false;
  for (const { 0: token, index } of line.matchAll(TOKEN)) {
    if (/^\\\r?\n$/.test(token)) continue;
    const problem = problemWith(token, line, index);
    if (problem) return { problem };
    if (/^[ \t\r]/.test(token) || (token === '\n' && stage.words.length === 0)) {
      inWord = false;
    } else if (token === '|' || token === '&&' || token === '||' || token === ';' || token === '\n') {
      if (stage.words.length === 0) return { problem: `A command is missing before ${token}.` };
      stage = { joint: token === '\n' ? ';' : token, words: [] };
      stages.push(stage);
      inWord = false;
    } else {
      const isHome = !inWord && /^~(\/|$)/.test(token);
      stage.words.push((inWord ? stage.words.pop() : '') + (isHome ? home + token.slice(1) : unquote(token)));
      inWord = true;
    }
  }
  if (stage.words.length > 0) return { stages };
  if (stage.joint !== ';') return { problem: `A command is missing after ${stage.joint}.` };
  return stages.length > 1 ? { stages: stages.slice(0, -1) } : { problem: 'The command is empty.' };
}

export function quote(word: string): string {
  return /^[\p{L}\p{N}_@%+=:,./-]+$/u.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

/** The line that `parseLine` reads back as these stages. */
export function formatStages(stages: readonly Stage[]): string {
  return stages.map(({ joint, words }, index) => (index ? `${joint} ` : '') + words.map(quote).join(' ')).join(' ');
}
