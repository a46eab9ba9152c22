import { statSync } from 'node:fs';
import { resolve } from 'node:path';
import { writeBackup } from '../backup/backup.ts';
import { layoutOf } from '../backup/layout.ts';
import { findConfigFile, loadConfig } from '../config/load.ts';
import { messageOf, UserError } from '../util/errors.ts';
import { plural } from '../util/text.ts';
import type { CommonOptions } from './options.ts';

export async function backup(name: string, options: CommonOptions): Promise<void> {
  const [file, layout] = [resolve(name), layoutOf(loadConfig(findConfigFile(options.config)))];
  await writeBackup(layout, file).catch((error: unknown) => {
    if (error instanceof UserError) throw error;
    throw new UserError(`No backup was written: ${messageOf(error)}. Check permissions and free space.`);
  });
  console.log(`Saved the data and the workspace in ${file} (${plural(statSync(file).size, 'byte')}).`);
  console.log('The config and .env are not in it: keep a copy of those too.');
  if (layout.store === 'postgres') {
    console.error('The conversations and tasks are in PostgreSQL, and not in this file. Save them with pg_dump.');
  }
}
