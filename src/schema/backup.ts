import { constants, existsSync } from 'node:fs';
import { copyFile, open, rename } from 'node:fs/promises';

/** Copies a file to `FILE.bak`, with its mode, and returns that path. An earlier backup moves to `FILE.bak.N`. */
export async function backUp(file: string): Promise<string> {
  const backup = `${file}.bak`;
  if (existsSync(backup)) {
    let number = 1;
    while (existsSync(`${backup}.${number}`)) number++;
    await rename(backup, `${backup}.${number}`);
  }
  await copyFile(file, backup, constants.COPYFILE_EXCL);
  const handle = await open(backup, 'r');
  await handle.sync().finally(() => handle.close());
  return backup;
}
