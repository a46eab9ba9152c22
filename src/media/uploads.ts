import { createFence } from '../agent/workspace/paths.ts';
import { statOf } from '../agent/workspace/stamp.ts';
import type { Runtime } from '../runtime.ts';
import { readBytes } from '../util/content.ts';
import { codeOf, messageOf, UserError } from '../util/errors.ts';
import { writeAtomically } from '../util/files.ts';
import { sha256 } from '../util/secret.ts';

/** At four bytes a character, the whole name still fits a file system's 255. */
const MAX_STEM_CHARACTERS = 50;

/** Letters and digits of any script, `_` and `-`: nothing that a path, a shell or a prompt gives a meaning. */
export function safeName(given: string | undefined): { stem: string; extension: string } {
  const leaf = (given ?? '').normalize('NFC').split(/[/\\]/).at(-1) ?? '';
  const extension = /(\.tar)?\.[a-z0-9]{1,10}$/i.exec(leaf)?.[0] ?? '';
  const words = leaf.slice(0, leaf.length - extension.length).match(/[\p{L}\p{N}][\p{L}\p{M}\p{N}_]*/gu) ?? ['file'];
  return { stem: [...words.join('-')].slice(0, MAX_STEM_CHARACTERS).join(''), extension: extension.toLowerCase() };
}

/** Gives the path in the workspace. The name comes from the content, so that saving again makes no second file. */
export async function saveUpload(runtime: Runtime, name: string | undefined, bytes: Uint8Array): Promise<string> {
  const { stem, extension } = safeName(name);
  const base = `uploads/${stem}-${sha256(bytes).slice(0, 8)}`;
  const fence = createFence(runtime, false);
  try {
    for (let copy = 1; ; copy++) {
      const place = fence.locate(`${base}${copy > 1 ? `-${copy}` : ''}${extension}`);
      const existing = statOf(place.real);
      if (!existing) await writeAtomically(place.real, bytes);
      // An earlier copy that has been edited since is kept.
      else if (existing.size !== bytes.length || !(await readBytes(place)).equals(bytes)) continue;
      return place.name;
    }
  } catch (error) {
    const cause = codeOf(error) ?? messageOf(error);
    throw new UserError(`I could not save that file in the workspace's uploads folder (${cause}).`);
  }
}
