import { readFile, rm } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { codeOf } from '../../util/errors.ts';
import { writeAtomically } from '../../util/files.ts';
import type { FileStore } from '../database.ts';

export const ATTACHMENTS_FOLDER = 'attachments';

/** Keeps attachments as files beside the database. */
export function folderFiles(dataDir: string): FileStore {
  const pathOf = (id: string): string => join(dataDir, ATTACHMENTS_FOLDER, basename(id));
  return {
    put: (id, bytes) => writeAtomically(pathOf(id), bytes, 0o600),
    get: (id) =>
      readFile(pathOf(id)).catch((error: unknown) => {
        if (codeOf(error) === 'ENOENT') return undefined;
        throw error;
      }),
    remove: (id) => rm(pathOf(id), { force: true }),
  };
}
