import { resolve } from 'node:path';
import { layoutOf } from '../backup/layout.ts';
import { restoreBackup } from '../backup/restore.ts';
import { findConfigFile, loadConfig } from '../config/load.ts';
import { refuseIfServed } from '../store/served.ts';
import { messageOf, UserError } from '../util/errors.ts';
import { revealHidden } from '../util/text.ts';
import type { CommonOptions } from './options.ts';

export async function restore(name: string, options: CommonOptions): Promise<void> {
  const loaded = loadConfig(findConfigFile(options.config));
  await refuseIfServed(loaded);
  const layout = layoutOf(loaded);
  const { manifest, keptIn, unmadeLinks } = await restoreBackup(layout, resolve(name)).catch((error: unknown) => {
    if (error instanceof UserError) throw error;
    throw new UserError(`Nothing was restored: ${messageOf(error)}. Check permissions and free space.`);
  });
  const lines = [
    `Restored the data and the workspace as of ${manifest.created_at}.`,
    keptIn && `What they held before is in ${keptIn}. Delete it when you are sure.`,
    ...unmadeLinks.map(({ path, target }) => `Left out the link ${path} to ${target}. If it is yours, make it again.`),
    layout.store === 'postgres' && 'PostgreSQL was not touched. Bring back its dump with pg_restore.',
  ];
  console.log(revealHidden(lines.filter(Boolean).join('\n')));
}
