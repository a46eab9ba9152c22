import { type DecodedText, encodeText } from '../../util/decode.ts';

const LINE_END = /\r\n?|\n/g;

type Edit =
  { kind: 'edited'; bytes: Buffer; count: number } | { kind: 'missing' } | { kind: 'ambiguous'; count: number };

/** Replaces text in a file's bytes. Line ends match whatever their kind, and the file keeps its own. */
export function replaceText(
  bytes: Buffer,
  file: DecodedText,
  change: { from: string; to: string; all: boolean },
): Edit {
  const from = change.from.replace(LINE_END, '\n');
  const to = change.to.replace(LINE_END, '\n');
  const pieces = file.text.split(from);
  const count = pieces.length - 1;
  if (count === 0) return { kind: 'missing' };
  if (count > 1 && !change.all) return { kind: 'ambiguous', count };
  if (file.encoding !== 'utf-8' || !bytes.includes('\r')) {
    return { kind: 'edited', count, bytes: encodeText(pieces.join(to), file) };
  }

  // The file may mix line ends, so each line that stays gets its own back.
  const ends = bytes.toString('latin1').match(LINE_END) ?? [];
  const endsReplaced = from.split('\n').length - 1;
  let next = 0;
  const restored = pieces.map((piece) => {
    const lines = piece.replaceAll('\n', () => ends[next++] ?? file.lineEnd);
    next += endsReplaced;
    return lines;
  });
  const text = restored.join(to.replaceAll('\n', file.lineEnd));
  return { kind: 'edited', count, bytes: Buffer.from(file.bom ? `\uFEFF${text}` : text) };
}
