import { z } from 'zod';

export const textOrNumber = z.union([z.string(), z.number()]).transform((value) => String(value).trim());

/** An ISO 8601 time as Python writes it, in milliseconds. One with no zone is UTC. */
export const utcTime = z
  .string()
  .transform((text) => text.trim().replace(' ', 'T'))
  .pipe(z.iso.datetime({ offset: true, local: true }))
  .transform((text) => Date.parse(/(Z|[+-]\d\d:\d\d)$/.test(text) ? text : `${text}Z`));
