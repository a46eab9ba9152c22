import { constants } from 'node:fs';
import { open } from 'node:fs/promises';
import { type DecodedText, decodeText } from './decode.ts';
import { codeOf, UserError } from './errors.ts';

/** A file's path with links resolved, and what messages call it. */
interface NamedFile {
  real: string;
  name: string;
}

export const MB = 1_000_000;

/** The largest file that a tool reads, writes or sends. It is also the most that Telegram takes. */
export const MAX_FILE_BYTES = 50 * MB;

export function megabytes(bytes: number): string {
  return `${Math.ceil(bytes / (MB / 100)) / 100} MB`;
}

const CAUSES: Readonly<Record<string, string>> = {
  ENOENT: 'does not exist. Find files with ls or glob.',
  ENOTDIR: 'cannot exist: a part of that path is a file, not a folder.',
  EEXIST: 'cannot exist: a part of that path is a file, not a folder.',
  EISDIR: 'is a folder. Name a file in it.',
  ELOOP: 'is a link that leads nowhere.',
  ENAMETOOLONG: 'is too long a name.',
  EACCES: 'is closed to Conure by its permissions.',
  EROFS: 'is on a read-only disk.',
  ENOSPC: 'could not be written: the disk is full.',
};

/** Words a system error with the path that the model knows. Other errors come back as they are. */
export function explain(error: unknown, place: NamedFile): unknown {
  const cause = CAUSES[codeOf(error) ?? ''];
  return cause ? new UserError(`${place.name} ${cause}`) : error;
}

export async function readBytes(place: NamedFile, maxBytes = MAX_FILE_BYTES): Promise<Buffer> {
  // The flags refuse a link put there since the check, and keep a named pipe from blocking for ever.
  const handle = await open(place.real, constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK).catch(
    (error: unknown) => {
      throw explain(error, place);
    },
  );
  try {
    const stats = await handle.stat();
    if (stats.isDirectory()) throw new UserError(`${place.name} ${CAUSES.EISDIR}`);
    if (!stats.isFile()) throw new UserError(`${place.name} is not an ordinary file.`);
    if (stats.size > maxBytes) {
      throw new UserError(`${place.name} has ${megabytes(stats.size)}; the limit is ${megabytes(maxBytes)}.`);
    }
    return await handle.readFile();
  } finally {
    await handle.close();
  }
}

/** Undefined for a binary file. */
export function asText(bytes: Uint8Array): DecodedText | undefined {
  if (isPdf(bytes)) return undefined;
  const decoded = decodeText(bytes);
  const sample = decoded.text.slice(0, 8000);
  // Tabs, page breaks and the escapes of coloured logs belong in text.
  const controls = sample.replaceAll('\x1b', '').match(/(?![\t\n\f])\p{Cc}/gu)?.length ?? 0;
  return sample.includes('\0') || controls > sample.length / 20 ? undefined : decoded;
}

function isPdf(bytes: Uint8Array): boolean {
  return /^(\xef\xbb\xbf)?\s*%PDF-/.test(Buffer.from(bytes.subarray(0, 1024)).toString('latin1'));
}

/** The text of a PDF or a text file; undefined for any other file. */
export async function extractText(bytes: Uint8Array, signal: AbortSignal): Promise<string | undefined> {
  if (!isPdf(bytes)) return asText(bytes)?.text;
  const { pdfText } = await import('./pdf.ts');
  return pdfText(bytes, signal);
}
