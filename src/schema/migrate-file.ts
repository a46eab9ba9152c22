import { isUtf8 } from 'node:buffer';
import { createReadStream, createWriteStream, existsSync } from 'node:fs';
import { open, rename, rm, stat } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { messageOf, UserError } from '../util/errors.ts';
import { resolveLinks } from '../util/files.ts';
import { randomId } from '../util/secret.ts';
import { backUp } from './backup.ts';
import { type Format, versionAt } from './format.ts';
import { type Line, readLines } from './lines.ts';

export interface Counts {
  /** Records that were of the wanted version already. Their lines are copied as they are. */
  current: number;
  migrated: number;
  rejected: number;
  bytesRead: number;
}

export interface FileOptions {
  /** Default: the newest version. */
  readonly to?: number;
  /** Called about every 64 KiB. */
  readonly onProgress?: (counts: Readonly<Counts>) => void;
  readonly onError?: (line: number, reason: string) => void;
}

export interface FileMigration extends Counts {
  /** The files that were written, where there was cause to. */
  readonly output?: string;
  readonly backup?: string;
  readonly rejects?: string;
}

type Outcome =
  { kind: 'blank' } | { kind: 'current' | 'migrated'; text: string } | { kind: 'rejected'; reason: string };

function convertLine(format: Format<unknown>, { bytes, piece }: Line, to: number): Outcome {
  if (piece !== 'whole') return { kind: 'rejected', reason: 'The line is longer than the limit of 16 MiB.' };
  if (!isUtf8(bytes)) return { kind: 'rejected', reason: 'The line is not UTF-8. Save the file as UTF-8.' };
  // This also takes off a byte-order mark and a carriage return.
  const text = bytes.toString().trim();
  if (text === '') return { kind: 'blank' };
  try {
    const record = JSON.parse(text);
    const converted = format.migrate(record, to);
    return record[format.key] === to
      ? { kind: 'current', text }
      : { kind: 'migrated', text: JSON.stringify(converted) };
  } catch (error) {
    return {
      kind: 'rejected',
      reason: error instanceof SyntaxError ? 'The line is not one whole JSON record.' : messageOf(error),
    };
  }
}

/** Reads a file of JSON lines as version `to`, and hands each batch of good and bad lines to `write`. */
export async function scanFile(
  format: Format<unknown>,
  file: string,
  { to = format.version, onProgress, onError }: FileOptions,
  write?: (good: string, bad: Buffer) => Promise<unknown>,
): Promise<Counts> {
  versionAt(format, to);
  const counts: Counts = { current: 0, migrated: 0, rejected: 0, bytesRead: 0 };
  const onRead = (bytes: number): void => {
    counts.bytesRead += bytes;
    onProgress?.({ ...counts });
  };
  for await (const lines of readLines(file, onRead)) {
    let good = '';
    const bad: Buffer[] = [];
    for (const line of lines) {
      const outcome = convertLine(format, line, to);
      if (outcome.kind === 'blank') continue;
      if (outcome.kind === 'rejected') bad.push(line.bytes);
      else good += `${outcome.text}\n`;
      if (line.piece === 'later') continue;
      counts[outcome.kind]++;
      if (outcome.kind === 'rejected') onError?.(line.number, outcome.reason);
    }
    await write?.(good, Buffer.concat(bad));
  }
  return counts;
}

/**
 * Migrates a file of JSON lines as a stream: into `out`, or else in place after a backup. Bad records are added, as they
 * were, to `OUTPUT.rejected`. Nothing is touched until the whole file has been read.
 */
export async function migrateFile(
  format: Format<unknown>,
  file: string,
  options: FileOptions & { readonly out?: string },
): Promise<FileMigration> {
  const source = resolveLinks(resolve(file));
  const output = options.out === undefined ? source : resolveLinks(resolve(options.out));
  if (output !== source && existsSync(output)) throw new UserError(`${output} exists already. Name a new file.`, 2);
  if (!existsSync(dirname(output))) throw new UserError(`There is no folder ${dirname(output)}. Make it first.`, 2);
  const before = await stat(source);
  const checkUnchanged = async (): Promise<void> => {
    if (output !== source || (await stat(source)).size === before.size) return;
    throw new UserError(`${file} changed while it was read, so it was left as it is. Stop Conure and try again.`);
  };
  const draft = `${output}.${randomId(4)}.tmp`;
  const good = await open(draft, 'wx', before.mode);
  const bad = await open(`${draft}.rejected`, 'wx', 0o600);
  try {
    const counts = await scanFile(format, source, options, async (lines, rejected) => {
      await good.appendFile(lines);
      await bad.appendFile(rejected);
    });
    if (counts.rejected > 0 && counts.current + counts.migrated === 0) {
      throw new UserError(`No line of ${file} could be read as ${format.name}, so nothing was written.`);
    }
    if (output === source && counts.migrated + counts.rejected === 0) return counts;
    await good.sync();
    await checkUnchanged();
    const backup = output === source ? await backUp(source) : undefined;
    const rejects = counts.rejected > 0 ? `${output}.rejected` : undefined;
    if (rejects) {
      await pipeline(
        createReadStream(`${draft}.rejected`),
        createWriteStream(rejects, { flags: 'a', mode: 0o600, flush: true }),
      );
    }
    await checkUnchanged();
    await rename(draft, output);
    return { ...counts, output, backup, rejects };
  } finally {
    await Promise.all([good.close(), bad.close()]);
    await Promise.all([draft, `${draft}.rejected`].map((leftover) => rm(leftover, { force: true })));
  }
}
