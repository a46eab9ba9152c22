const UNSPACED =
  '\\p{scx=Han}\\p{scx=Hiragana}\\p{scx=Katakana}\\p{sc=Hangul}\\p{sc=Thai}\\p{sc=Lao}\\p{sc=Khmer}\\p{sc=Myanmar}';
const MAX_TERM_LENGTH = 40;
const MAX_TERMS = 20_000;

/** Accents, Hebrew and Arabic vowel points, and the marks that make a symbol an emoji. */
const OPTIONAL_MARKS = /[\u0300-\u036f]|[\u0591-\u05c7]|[\u064b-\u065f]|\u20e3|[\ufe00-\ufe0f]/g;

/** Letter case and accents make no difference to a search. Symbols go first, or `№5` would become the word `no5`. */
export function foldForSearch(text: string): string {
  return text
    .replace(/[\p{S}\p{P}]/gu, ' ')
    .normalize('NFKD')
    .toLowerCase()
    .replace(OPTIONAL_MARKS, '')
    .normalize('NFC')
    .replaceAll('ς', 'σ')
    .replaceAll('ß', 'ss');
}

/** A term without what may be its ending, so that `собака` finds `собаку`. Terms match as the starts of words. */
export function stemOf(term: string): string {
  const letters = [...term];
  return /\d/.test(term) ? term : letters.slice(0, Math.max(4, letters.length - 2)).join('');
}

/** Whether a term is of a script that is written without spaces, and so has no whole words to look for. */
export function isUnspaced(term: string): boolean {
  // Not made at load, where its script tables would cost every start a millisecond.
  return new RegExp(`^[${UNSPACED}]`, 'u').test(term);
}

/** A script with no spaces is cut into overlapping pairs, and its last character, so that any part can be found. */
function splitUnspaced(word: string): string[] {
  const runs = word.match(new RegExp(`[${UNSPACED}]+|[^${UNSPACED}]+`, 'gu')) ?? [];
  return runs.flatMap((run) => {
    if (!isUnspaced(run)) return [run];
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
