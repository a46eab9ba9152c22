const UNSPACED =
  '\\p{scx=Han}\\p{scx=Hiragana}\\p{scx=Katakana}\\p{sc=Hangul}\\p{sc=Thai}\\p{sc=Lao}\\p{sc=Khmer}\\p{sc=Myanmar}';
const MAX_TERM_LENGTH = 40;
const MAX_TERMS = 20_000;

/** Letter case and accents make no difference to a search. */
export function foldForSearch(text: string): string {
  return text
    .normalize('NFKD')
    .replace(/[\u0300-\u036f]/g, '')
    .normalize('NFC')
    .toLowerCase();
}

/** A script with no spaces is cut into overlapping pairs, and its last character, so that any part can be found. */
function splitUnspaced(word: string): string[] {
  const runs = word.match(new RegExp(`[${UNSPACED}]+|[^${UNSPACED}]+`, 'gu')) ?? [];
  const unspaced = new RegExp(`^[${UNSPACED}]`, 'u');
  return runs.flatMap((run) => {
    if (!unspaced.test(run)) return [run];
    return [...run].map((character, index, all) => character + (all[index + 1] ?? ''));
  });
}

/**
 * The distinct terms of a text or query. They hold only letters, marks and digits, so they are safe in either
 * database's query language, and both databases find the same messages.
 */
export function searchTerms(text: string): string[] {
  const isAscii = !/[\u0080-\uffff]/.test(text);
  const words = isAscii
    ? (text.toLowerCase().match(/[a-z0-9]+/g) ?? [])
    : (foldForSearch(text).match(/[\p{L}\p{M}\p{N}]+/gu) ?? []).flatMap(splitUnspaced);
  const terms = words.map((word) =>
    word.length > MAX_TERM_LENGTH ? [...word].slice(0, MAX_TERM_LENGTH).join('') : word,
  );
  return [...new Set(terms)].slice(0, MAX_TERMS);
}
