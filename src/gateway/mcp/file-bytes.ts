import { diffArrays } from 'diff';
import { SECOND } from '../../util/clock.ts';
import { type DecodedText, encodeText } from '../../util/decode.ts';
import { UserError } from '../../util/errors.ts';

/** Comparing two texts holds up the gateway, so it is given up after this long. */
export const DIFF_LIMIT_MS = 2 * SECOND;

type LineEnd = DecodedText['lineEnd'];

/** In a file of mixed line ends, each line that stays gets its own back, and new lines get the first line's. */
function encodeMixed(text: string, file: DecodedText, ends: readonly LineEnd[]): Buffer {
  const lines = text.split(/(?<=\n)/);
  const changes = diffArrays(file.text.split(/(?<=\n)/), lines, { timeout: DIFF_LIMIT_MS });
  if (!changes)
    throw new UserError('The file mixes line ends, and this edit is too large to keep them. Do it in parts.');
  const encoded: Buffer[] = [];
  let [old, before] = [0, ''];
  for (const { value, added, removed } of changes) {
    for (const [index, line] of removed ? [] : value.entries()) {
      const own = (added ? undefined : ends[old + index]) ?? file.lineEnd;
      // A lone CR and the LF of an empty line after it would read as one line end.
      const lineEnd = before === '\r' && line === '\n' && own === '\n' ? '\r\n' : own;
      encoded.push(encodeText(line, { ...file, lineEnd, bom: file.bom && encoded.length === 0 }));
      before = lineEnd;
    }
    if (!added) old += value.length;
  }
  return Buffer.concat(encoded);
}

/** Encodes `text` as `bytes` were saved, or refuses: nothing but the edit may change in a file. */
export function encodeLike(text: string, bytes: Buffer, file: DecodedText): Buffer {
  const { encoding, lineEnd } = file;
  if (encoding === 'windows-1252' && encodeText(text, { ...file, lineEnd: '\n' }).length !== text.length)
    throw new UserError('The file is not Unicode, and its encoding (windows-1252) cannot hold the new text.');
  const raw = encoding.startsWith('utf-16') ? new TextDecoder(encoding).decode(bytes) : bytes.toString('latin1');
  const ends = (raw.match(/\r\n?|\n/g) ?? []) as LineEnd[];
  const isMixed = ends.some((end) => end !== lineEnd);
  const encode = (content: string): Buffer => (isMixed ? encodeMixed(content, file, ends) : encodeText(content, file));
  if (!encode(file.text).equals(bytes))
    throw new UserError(`The file is not clean ${encoding}, so saving it would change more than this edit.`);
  return encode(text);
}
