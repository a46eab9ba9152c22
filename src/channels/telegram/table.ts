export type Alignment = 'right' | 'center' | undefined;

/** A longer cell sticks out, rather than making every row as long. */
const MAX_COLUMN_WIDTH = 40;

/** Roughly the cells that `text` takes in a monospace font: two for East Asian signs and emoji, none for accents. */
function widthOf(text: string): number {
  const wide =
    /\p{Emoji_Presentation}|[\u1100-\u115f\u2e80-\ua4cf\uac00-\ud7a3\uf900-\ufaff\uff00-\uff60\u{20000}-\u{3ffff}]/gu;
  return [...text.replace(/[\p{Mn}\p{Cf}]/gu, '').replace(wide, '  ')].length;
}

function pad(cell: string, width: number, alignment: Alignment): string {
  const room = Math.max(0, width - widthOf(cell));
  const before = alignment === 'right' ? room : alignment === 'center' ? Math.floor(room / 2) : 0;
  return ' '.repeat(before) + cell + ' '.repeat(room - before);
}

/** Aligned columns for a monospace block, with a rule under the first row. */
export function layOutTable(rows: readonly string[][], alignments: readonly Alignment[]): string {
  const widths = alignments.map((_, column) =>
    Math.min(
      MAX_COLUMN_WIDTH,
      rows.reduce((widest, row) => Math.max(widest, widthOf(row[column] ?? '')), 1),
    ),
  );
  const lines = rows.map((row) =>
    row
      .map((cell, column) => pad(cell, widths[column] ?? 0, alignments[column]))
      .join(' | ')
      .trimEnd(),
  );
  return lines.toSpliced(1, 0, widths.map((width) => '-'.repeat(width)).join('-+-')).join('\n');
}
