import { sep } from 'node:path';
import { explain, MAX_FILE_BYTES, megabytes, readBytes } from '../../util/content.ts';
import { decodeText } from '../../util/decode.ts';
import { UserError } from '../../util/errors.ts';
import { writeAtomically } from '../../util/files.ts';
import { oneAtATime } from '../../util/serial.ts';
import { MEMORY_FILE, type Place } from './paths.ts';
import { statOf } from './stamp.ts';

/** Replaces a file with what `change` makes of its bytes, which are undefined for a new file. */
export type Rewrite = (place: Place, change: (old: Buffer | undefined) => Buffer) => Promise<void>;

/** Counted as the model gets it, so that the limit is the same in every encoding. */
function memorySize(bytes: Buffer | undefined): number {
  return bytes ? Buffer.byteLength(decodeText(bytes).text) : 0;
}

/** Changes run one after another, so that turns side by side never undo each other's. */
export function createWriter(maxMemoryBytes: number): Rewrite {
  const inOrder = oneAtATime();

  const rewrite: Rewrite = async (place, change) => {
    // Git runs what a repository's config and hooks name, which would turn an allowed `git status` into any command.
    if (place.name.toLowerCase().split(sep).includes('.git')) {
      throw new UserError(`${place.name} belongs to git, and file tools do not change it.`);
    }
    const old = statOf(place.real) && (await readBytes(place));
    const bytes = change(old);
    if (bytes.length > MAX_FILE_BYTES) {
      throw new UserError(
        `${place.name} would have ${megabytes(bytes.length)}; the limit is ${megabytes(MAX_FILE_BYTES)}.`,
      );
    }
    // A memory that is too large already may shrink in steps.
    if (place.isMemory && memorySize(bytes) > Math.max(maxMemoryBytes, memorySize(old))) {
      throw new UserError(
        `Not saved: ${MEMORY_FILE} would have ${memorySize(bytes)} bytes, and agent.max_memory_bytes is ${maxMemoryBytes}. ` +
          'Merge or remove old entries with edit_file, or move details to another file, then try again.',
      );
    }
    await writeAtomically(place.real, bytes).catch((error: unknown) => {
      throw explain(error, place);
    });
  };

  return (place, change) => inOrder(() => rewrite(place, change));
}
