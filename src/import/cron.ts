// CianaParrot's schedules are in the dialect of Python's croniter, which takes forms that Conure's refuses or reads
// otherwise. A plain expression stays as it was written.

interface Field {
  first: number;
  last: number;
  names?: string;
}

const FIELDS: readonly Field[] = [
  { first: 0, last: 59 },
  { first: 0, last: 23 },
  { first: 1, last: 31 },
  { first: 1, last: 12, names: 'jan feb mar apr may jun jul aug sep oct nov dec' },
  { first: 0, last: 6, names: 'sun mon tue wed thu fri sat' },
];

function numberOf(word: string, { first, names = '' }: Field): number {
  const index = names.split(' ').indexOf(word);
  return index < 0 ? Number(word) : first + index;
}

function translateItem(item: string, field: Field): string {
  if (item === '?') return '*';
  if (Number(/^\*\/(\d+)$/.exec(item)?.[1]) > field.last) return String(field.first);
  // The last day of the month, or its last such weekday.
  if (/^l\d?$/.test(item)) return `${item.slice(1)}L`;
  const [, from, to, step] = /^(\w+)(?:-(\w+))?(?:\/(\d+))?$/.exec(item) ?? [];
  if (from === undefined || (to ?? step) === undefined) return item;
  const [start, end] = [numberOf(from, field), to === undefined || to === 'l' ? field.last : numberOf(to, field)];
  // There, a range that ends where it starts is the whole round.
  if (start === end && from === to) return step ? `*/${step}` : '*';
  // Also for what is no number, which is then refused by name.
  if (!(start > end)) return to === undefined || to === 'l' ? `${start}-${end}${step ? `/${step}` : ''}` : item;
  // A range such as fri-mon or 22-2 wraps around.
  const size = field.last - field.first + 1;
  if (start > field.last + 1) return item;
  const values = Array.from(
    { length: end + size - start + 1 },
    (_, index) => field.first + ((start - field.first + index) % size),
  );
  return values.filter((_, index) => index % Number(step ?? 1) === 0).join(',');
}

export function fromCroniter(expression: string): string {
  const words = expression.trim().toLowerCase().split(/\s+/);
  if (words[0] === '@midnight') return '@daily';
  if (words.length < FIELDS.length) return expression.trim();
  const fields = FIELDS.map((field, index) =>
    (words[index] ?? '')
      .split(',')
      .map((item) => translateItem(item, field))
      .join(','),
  );
  // Seconds come sixth there and first here. It looked for due tasks once a minute, so several seconds meant one run.
  const [seconds, ...year] = words.slice(FIELDS.length);
  return (seconds === undefined ? fields : [/^\d+/.exec(seconds)?.[0] ?? '0', ...fields, ...year]).join(' ');
}
