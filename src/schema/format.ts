import type { z } from 'zod';

/** A named shape of stored data, with every version that was ever released. */
export interface Format<Latest> {
  readonly name: string;
  /** The newest version, which is the one that is written. */
  readonly version: number;
  /** Reads a record of any known version as the newest. Throws a UserError that says what is wrong. */
  parse(record: unknown): Latest;
}

/** Starts a format at version 1. Records carry their version in `v`. */
export function defineFormat<Schema extends z.ZodType>(name: string, schema: Schema): Format<z.output<Schema>> {
  return { name, version: 1, parse: (record) => schema.parse(record) };
}
