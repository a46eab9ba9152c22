import pg from 'pg';
import type { SqlValue } from '../database.ts';

/** PostgreSQL's text cannot hold NUL. It is stored as this noncharacter and `0`, and the noncharacter with `1`. */
const ESCAPE = '\uffff';

export function toStored(value: SqlValue): SqlValue {
  return typeof value === 'string' ? value.replaceAll(ESCAPE, `${ESCAPE}1`).replaceAll('\0', `${ESCAPE}0`) : value;
}

function fromStored(text: string): string {
  return text.replaceAll(`${ESCAPE}0`, '\0').replaceAll(`${ESCAPE}1`, ESCAPE);
}

/** Times, ids, counts and sums are all far below 2^53. */
export const TYPE_PARSERS: pg.CustomTypesConfig = {
  getTypeParser(type, format) {
    const { INT8, NUMERIC, TEXT } = pg.types.builtins;
    if (type === INT8 || type === NUMERIC) return Number;
    return type === TEXT ? fromStored : pg.types.getTypeParser(type, format);
  },
};

/** Turns each `?` outside quotes into `$1`, `$2` and so on. */
export function numberParameters(sql: string): string {
  let count = 0;
  return sql.replace(/'[^']*'|"[^"]*"|\?/g, (match) => (match === '?' ? `$${++count}` : match));
}
