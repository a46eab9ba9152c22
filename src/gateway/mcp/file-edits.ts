// What each operation makes of a file's text. Every line end in here is `\n`.
import { applyPatch, parsePatch, type StructuredPatch } from 'diff';
import { MAX_FILE_BYTES, megabytes } from '../../util/content.ts';
import { messageOf, UserError } from '../../util/errors.ts';
import { replaceInThread, withMatcher } from '../../util/matcher.ts';
import { head, plural, shorten } from '../../util/text.ts';
import type { FileInput } from './file-input.ts';
import { MAX_RESULT_LENGTH } from './tool.ts';

interface Excerpt {
  lines: { line: number; text: string }[];
  /** Where to go on, when not all fitted. */
  next_line?: number;
}

/** A diff that fits nowhere is tried at every line, which must not hold up the gateway. */
const MAX_COMPARISONS = 20_000_000;
const MAX_MATCH_LENGTH = 1000;

export function linesOf(text: string): string[] {
  return text === '' ? [] : text.replace(/\n$/, '').split('\n');
}

function requireLine(line: number, count: number): void {
  if (line > count) throw new UserError(`There is no line ${line}: the file has ${plural(count, 'line')}.`);
}

/** Puts whole lines in place of others. A file with no end to its last line stays so, unless `content` gives it one. */
function splice(text: string, start: number, removed: number, content: string): string {
  const old = linesOf(text);
  const lines = [...old.slice(0, start), ...linesOf(content), ...old.slice(start + removed)];
  const isLast = start + removed >= old.length;
  const isEnded = text === '' || text.endsWith('\n') || (isLast && content.endsWith('\n')) || lines.at(-1) === '';
  return lines.join('\n') + (isEnded && lines.length > 0 ? '\n' : '');
}

function insertionPoint(lines: readonly string[], { line, anchor = '', position }: FileInput): number {
  if (line !== undefined) {
    const index = position === 'after' ? line : line - 1;
    if (index > lines.length) requireLine(line, lines.length);
    return index;
  }
  const [first, ...others] = lines.flatMap((text, index) => (text.includes(anchor) ? index + 1 : []));
  if (first === undefined) throw new UserError('No line holds the anchor.');
  if (others.length > 0) {
    const listed = shorten([first, ...others.slice(0, 50)].join(', '), 100);
    throw new UserError(`Several lines hold the anchor (${listed}). Give a longer one, or line.`);
  }
  return position === 'before' ? first - 1 : first;
}

function compile(search: string): RegExp {
  try {
    return new RegExp(search, 'gm');
  } catch (error) {
    throw new UserError(shorten(messageOf(error), 500));
  }
}

function replaceLiterally(text: string, search: string, content: string): { count: number; text?: string } {
  const pieces = text.split(search);
  const count = pieces.length - 1;
  const fits = text.length + count * (content.length - search.length) <= MAX_FILE_BYTES;
  return { count, text: fits ? pieces.join(content) : undefined };
}

async function substitute(text: string, input: FileInput, signal: AbortSignal): Promise<string> {
  const { search = '', content = '', regex, all } = input;
  const result = regex
    ? await replaceInThread({ text, pattern: compile(search), content, maxLength: MAX_FILE_BYTES }, signal)
    : replaceLiterally(text, search, content);
  if (result.count === 0) throw new UserError('Nothing in the file matches search.');
  if (result.count > 1 && !all)
    throw new UserError(`search matches in ${result.count} places. Make it longer, or set all to change each.`);
  if (result.text === undefined) throw new UserError(`The file would grow past ${megabytes(MAX_FILE_BYTES)}.`);
  return result.text;
}

function readDiff(diff: string): StructuredPatch {
  let patches: StructuredPatch[];
  try {
    patches = parsePatch(diff).filter(({ hunks }) => hunks.length > 0);
  } catch (error) {
    throw new UserError(`The diff cannot be read: ${shorten(messageOf(error), 300)}`);
  }
  if (!patches[0]) throw new UserError('The diff has no hunk. Each starts with a line such as @@ -3,2 +3,4 @@.');
  if (patches[1]) throw new UserError('The diff is of several files. Send one call for each.');
  return patches[0];
}

function applyDiff(text: string, diff: string): string {
  const patch = readDiff(diff);
  const end = linesOf(text).length + 1;
  for (const hunk of patch.hunks) {
    // A hunk is found by its old lines; one that has none can only go by its number.
    if (hunk.oldLines === 0) requireLine(hunk.oldStart - 1, end - 1);
    hunk.oldStart = Math.min(hunk.oldStart, end);
  }
  let budget = MAX_COMPARISONS;
  const compareLine = (_: number, line: string, __: string, wanted: string): boolean => {
    if (budget-- === 0) throw new UserError('The diff takes too long to place. Give it the right line numbers.');
    return line === wanted;
  };
  const patched = applyPatch(text, patch, { compareLine });
  if (patched === false)
    throw new UserError('The diff does not fit: its context and removed lines must match the file exactly.');
  return patched;
}

/** The text after an operation that writes. `signal` ends a pattern that takes too long. */
export async function edit(text: string, input: FileInput, signal: AbortSignal): Promise<string> {
  const { operation, content = '', start_line = 1, end_line = 1, diff = '' } = input;
  switch (operation) {
    case 'append':
      return splice(text, linesOf(text).length, 0, content);
    case 'prepend':
      return splice(text, 0, 0, content);
    case 'insert':
      return splice(text, insertionPoint(linesOf(text), input), 0, content);
    case 'replace_range':
      requireLine(end_line, linesOf(text).length);
      return splice(text, start_line - 1, end_line - start_line + 1, content);
    case 'substitute':
      return substitute(text, input, signal);
    case 'apply_diff':
      return applyDiff(text, diff);
    default:
      return content;
  }
}

/** The lines that `print` or `find` gives, as many as fit in a result. */
export async function excerpt(text: string, input: FileInput, signal: AbortSignal): Promise<Excerpt> {
  const { search, regex, start_line = 1, end_line } = input;
  const all = linesOf(text);
  if (start_line > 1) requireLine(start_line, all.length);
  const range = all.slice(start_line - 1, end_line);
  const pattern = search !== undefined && regex ? compile(search) : undefined;
  const found = pattern && (await withMatcher(signal, (match) => match(pattern, range)));
  const matched = found && new Set(found.map(({ index }) => index));

  const lines: Excerpt['lines'] = [];
  let room = MAX_RESULT_LENGTH;
  for (const [index, whole] of range.entries()) {
    if (!(matched ? matched.has(index) : whole.includes(search ?? ''))) continue;
    const shown = head(whole, search === undefined ? MAX_RESULT_LENGTH : MAX_MATCH_LENGTH);
    const cut = shown.length < whole.length ? `… [${plural(whole.length - shown.length, 'more character')}]` : '';
    // Each line also costs its number.
    room -= shown.length + 20;
    if (room < 0 && lines.length > 0) return { lines, next_line: start_line + index };
    lines.push({ line: start_line + index, text: shown + cut });
  }
  return { lines };
}
