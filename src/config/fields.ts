import { z } from 'zod';

// The loader turns text into the number or boolean that a field asks for, and drops blank values, before validation.
// It finds secrets and paths by the marks that these helpers set.

/** Masked by `config show`, and removed from logs, errors and chats. */
export const secret = (description: string): z.ZodOptional<z.ZodString> =>
  z.string().optional().meta({ description, secret: true });

/** Made absolute by the loader, from the config file's folder, with `~` expanded. */
export const path = (): z.ZodString => z.string().min(1).meta({ path: true });

export const httpUrl = (): z.ZodURL => z.url({ protocol: /^https?$/ });

export const port = (): z.ZodInt => z.int().min(0).max(65_535);

export const seconds = (max: number): z.ZodNumber => z.number().positive().max(max);

export function isTimeZone(name: string): boolean {
  try {
    return Boolean(new Intl.DateTimeFormat('en-US', { timeZone: name }));
  } catch {
    return false;
  }
}
