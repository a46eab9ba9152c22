import { statSync } from 'node:fs';
import { CONFIG_VERSION } from '../config/config.ts';
import { type Counts, type FileMigration, type FileOptions, migrateFile, scanFile } from '../schema/migrate-file.ts';
import { findFormat } from '../schema/registry.ts';
import { codeOf, messageOf, UserError } from '../util/errors.ts';
import { plural, revealHidden } from '../util/text.ts';
import type { CommonOptions } from './options.ts';

interface MigrateOptions extends CommonOptions {
  to?: string;
  out?: string;
  dryRun?: boolean;
}

/** Runs `work` with bad lines, and on a terminal the progress, going to standard error. */
async function reporting<Result extends Counts>(
  file: string,
  work: (hooks: FileOptions) => Promise<Result>,
): Promise<Result> {
  const clearLine = process.stderr.isTTY ? '\r\x1b[K' : '';
  try {
    const stats = statSync(file, { throwIfNoEntry: false });
    if (!stats) throw new UserError(`There is no file ${file}.`, 2);
    if (stats.isDirectory()) throw new UserError(`${file} is a folder. Name one file in it.`, 2);
    const { size } = stats;
    const result = await work({
      onError: (line, reason) => console.error(`${clearLine}${file}:${line}: ${revealHidden(reason)}`),
      onProgress: ({ bytesRead }) => {
        if (clearLine && size > 0) process.stderr.write(`${clearLine}${Math.floor((100 * bytesRead) / size)}%`);
      },
    });
    if (result.rejected > 0) process.exitCode = 1;
    return result;
  } catch (error) {
    if (codeOf(error) === undefined) throw error;
    throw new UserError(`Cannot work on ${file}: ${messageOf(error)}. Check permissions and free space.`);
  } finally {
    process.stderr.write(clearLine);
  }
}

export async function validateRecords(name: string, file: string, { json }: CommonOptions): Promise<void> {
  if (name === 'config') return (await import('./config-check.ts')).checkConfig({ config: file, json });
  const format = findFormat(name);
  const { current, migrated, rejected } = await reporting(file, (hooks) => scanFile(format, file, hooks));
  const valid = current + migrated;
  console.log(
    json ? JSON.stringify({ valid, older: migrated, rejected }) : `${plural(valid, 'valid record')}, ${rejected} bad.`,
  );
}

export async function migrateRecords(name: string, file: string, options: MigrateOptions): Promise<void> {
  const { out, dryRun, json } = options;
  if (options.to !== undefined && !/^\d+$/.test(options.to)) throw new UserError('--to takes a version number.', 2);
  const to = options.to === undefined ? undefined : Number(options.to);
  if (name === 'config') {
    if (out !== undefined || (to ?? CONFIG_VERSION) !== CONFIG_VERSION) {
      throw new UserError('A config is upgraded in place, to the newest version. Leave out --to and --out.', 2);
    }
    return (await import('./config-migrate.ts')).migrateConfig({ config: file, dryRun });
  }
  const format = findFormat(name);
  const result = await reporting<FileMigration>(file, (hooks) =>
    dryRun ? scanFile(format, file, { ...hooks, to }) : migrateFile(format, file, { ...hooks, to, out }),
  );
  const { migrated, current, rejected, output, backup, rejects } = result;
  const lines = [
    `${plural(migrated, 'record')} ${dryRun ? 'to migrate' : 'migrated'}, ${current} already current, ${rejected} bad.`,
    output ? `Wrote ${output}.` : 'Nothing was written.',
    backup && `The old file is ${backup}.`,
    rejects && `The bad lines are in ${rejects}.`,
  ];
  console.log(json ? JSON.stringify(result) : lines.filter(Boolean).join('\n'));
}
