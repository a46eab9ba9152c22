import { readFileSync, statSync } from 'node:fs';
import { type DecodedText, decodeText } from '../util/decode.ts';
import { codeOf, messageOf, UserError } from '../util/errors.ts';

const MAX_FILE_BYTES = 1024 * 1024;

/** The text of a settings file, however it was saved. */
export interface Source extends DecodedText {
  readonly file: string;
}

/** Undefined when there is no such file. A folder counts as none: `.env` is also a usual name for a Python venv. */
export function readSource(file: string): Source | undefined {
  try {
    const stats = statSync(file);
    if (stats.isDirectory()) return undefined;
    if (!stats.isFile()) throw new Error('it is not a regular file');
    if (stats.size > MAX_FILE_BYTES) throw new Error('it is larger than the limit of 1 MiB');
    const decoded = decodeText(readFileSync(file));
    if (decoded.text.includes('\0')) throw new Error('it is not text. Save it as UTF-8');
    return { file, ...decoded };
  } catch (error) {
    if (codeOf(error) === 'ENOENT' || codeOf(error) === 'ENOTDIR') return undefined;
    throw new UserError(`Cannot read ${file}: ${messageOf(error)}.`, 2);
  }
}

/** Says so when a setting, not just a comment, depends on a guess at the file's code page. */
export function encodingWarnings({ file, text, encoding }: Source): string[] {
  if (encoding !== 'windows-1252') return [];
  const line = text.split('\n').findIndex((content) => /\P{ASCII}/u.test(content.replace(/(^|\s)#.*/, ''))) + 1;
  return line === 0 ? [] : [`${file}:${line}: this is not UTF-8, so it was read as Windows-1252. Save it as UTF-8.`];
}
